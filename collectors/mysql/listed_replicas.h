// The configured servers that replicate from this one. Each of them repeats a logged change, so what could harm one of
// them counts as harm. A replica that cannot be reached is left out, since it must not keep its primary stale.
#pragma once

#include <map>

#include "collectors/mysql_common/binary_log.h"
#include "collectors/statistics.h"

namespace histkeeper {

class ListedReplicas {
 public:
  ListedReplicas(MySqlConnection& primary, BinaryLog& log, const Stop& stop)
      : primary_(primary), log_(log), stop_(stop) {}

  // "the replica r1 runs MySQL 8.0.33", if the version of one lacks the trait.
  Obstacle lacking(bool MySqlTraits::* trait);
  // Whether a logged histogram statement closes the table on one of them.
  bool closes_tables();
  // Throws a Busy error unless each of those has caught up, and has no long statement on the table.
  void require_free(const TableName& table, const Stall& stall);
  // Whether there are readers of the binary log, all of them listed, and none with readers of its own.
  bool are_all_known_leaves();
  // Closes the connections to the replicas until they are next needed.
  void disconnect();

 private:
  struct Replica {
    PossibleReplica entry;
    std::string version;
    MySqlTraits traits;
    std::unique_ptr<MySqlConnection> connection;
    std::optional<TableName> calm_table;  // that has been watched through this connection
  };

  std::vector<Replica>& replicas();
  // Runs `work` on the replica's connection. Returns false if the replica does not answer.
  bool ask(Replica& replica, const std::function<void(MySqlConnection&)>& work);
  Obstacle obstacle_on(Replica& replica, MySqlConnection& connection, const TableName& table, const Stall& stall);

  MySqlConnection& primary_;
  BinaryLog& log_;
  const Stop& stop_;
  std::vector<Replica> replicas_;
  std::optional<Stopwatch> since_search_;
  Strings searched_;  // the names of the possible replicas then
  std::optional<Stopwatch> since_listing_;
};

}  // namespace histkeeper
