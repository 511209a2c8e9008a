#pragma once

#include "collectors/mysql_common/lossy_counters.h"

namespace histkeeper {

// MySQL's modification counters, from performance_schema unless that is off.
class MySqlCounters : public LossyCounters {
 public:
  using LossyCounters::LossyCounters;

  int64_t take_own_writes() override;

 private:
  void read_counters(const TableList& tables, const Status& status, Poll& poll) override;
  std::string histogram_fingerprints_query() const override;

  int64_t own_writes_ = 0;
};

}  // namespace histkeeper
