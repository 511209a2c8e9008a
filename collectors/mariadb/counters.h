#pragma once

#include "collectors/mysql_common/lossy_counters.h"

namespace histkeeper {

// MariaDB's modification counters, from the best source that the server has switched on.
class MariaDbCounters : public LossyCounters {
 public:
  using LossyCounters::LossyCounters;

  int64_t take_own_writes() override;

 private:
  void read_counters(const TableList& tables, const Status& status, Poll& poll) override;
  std::string statistics_trigger(const Status& status) const override;
  std::map<std::string, std::string> statistics_sources() const override;

  bool read_exact_counters(const Status& status, Poll& poll);

  int64_t own_writes_ = 0;
};

}  // namespace histkeeper
