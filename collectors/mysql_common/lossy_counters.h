#pragma once

#include "collectors/mysql_common/counters.h"
#include "collectors/mysql_common/idle_detector.h"

namespace histkeeper {

// Where nothing better is switched on, goes by InnoDB's own counters, which restart at a tenth of a table.
class LossyCounters : public CommonCounters {
 public:
  using CommonCounters::CommonCounters;

 protected:
  void read_lossy_counters(const TableList& tables, const Status& status, int64_t server_writes, Poll& poll);

 private:
  std::string innodb_view() const;
  bool read_innodb_counters(const TableList& tables, const Status& status, Poll& poll);
  void read_update_times(Poll& poll);

  IdleDetector idle_detector_;
  Rows innodb_counters_;  // empty if they cannot be read
};

}  // namespace histkeeper
