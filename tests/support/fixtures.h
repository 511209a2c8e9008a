// Servers that many tests share, since starting one takes longer than most tests. The first test that needs one starts
// it, each one gets it clean, and scripts/test stops it. They are safe to use since the tests of one server take turns.
#pragma once

#include <deque>

#include "support/database.h"

namespace histkeeper::test {

// It keeps statement statistics, and has none yet. For MySQL that is the usual server.
Db statements_server(const std::string& kind);

// An empty PostgreSQL database, one for the tests of each usual server.
Db hub_database(const std::string& kind);

// A primary of MySQL or MariaDB that logs rows from the start of its binary log, and two replicas that can be attached.
class Replication {
 public:
  explicit Replication(const std::string& kind);

  // A filter is a server option without its dashes, such as {"replicate_do_db", "app"}.
  // Without a `source`, it follows the primary.
  Db& add_replica(const std::pair<std::string, std::string>& filter = {}, const Db* source = nullptr);

  Db primary;

 private:
  std::deque<Db> replicas_;
};

}  // namespace histkeeper::test
