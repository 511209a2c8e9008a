#pragma once

#include "collectors/mysql_common/workload.h"

namespace histkeeper {

// For MariaDB and MySQL 8, whose digests leave prepared statements out. Each is counted by itself until it is closed,
// so this adds them up, and reports the rest of the server's executions as unseen.
class PreparedWorkload : public CommonWorkload {
 public:
  // `without_right` is what it means if this account may not read the prepared statements.
  PreparedWorkload(MySqlConnection& connection, bool has_cpu_time, Blindness::Extent without_right)
      : CommonWorkload(connection, has_cpu_time), without_right_(without_right) {}

  std::optional<Blindness> blindness() override;
  Readings read() override;
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override;
  Obstacle cut_cause(const StatementKey& key) const override;

 private:
  struct Prepared {
    StatementText text;
    StatementReading reading;
  };

  Strings tables_read() const override;
  void read_instances();

  Blindness::Extent without_right_;
  std::map<std::string, Usage> instances_;
  std::map<StatementKey, Prepared> prepared_;
  Usage seen_;                // of all instances
  double executed_work_ = 0;  // of all calls, at the last reading
};

}  // namespace histkeeper
