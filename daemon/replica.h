#pragma once

#include "keeper/session/server_session.h"

namespace histkeeper {

// Compares the statistics of a replica, or of a cluster's node that does not lead, with those that the store has for
// its primary. A node is given the statistics that it lacks. What a replica lacks is only reported. Only an error that
// ends the connection is thrown.
class ReplicaCare {
 public:
  explicit ReplicaCare(ServerSession& session) : session_(session) {}

  void compare();

 private:
  // The primary's versions of the columns.
  std::vector<Version> lacking(const TableState& original, const Tracked& copy);
  void follow_indexes(const TableState& original, Tracked& copy);
  void deliver(const TableName& table, const std::vector<Version>& versions);

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  // For each table, its revision here and on the primary when it was last found to be complete or not.
  std::map<TableName, std::pair<int64_t, int64_t>> compared_;
  bool unsettled_ = false;  // a version is so new that it may be on its way
  Instant next_comparison_;
};

}  // namespace histkeeper
