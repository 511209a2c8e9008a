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
  std::string statistics_trigger(const Status& status) const override;
  std::map<std::string, std::string> statistics_sources() const override;
  void find_new_histograms(Poll& poll);

  int64_t own_writes_ = 0;
  int64_t analyzed_polls_ = 0;       // at which others had run ANALYZE
  Cached<std::string> searched_at_;  // in UTC, as the server stamps its histograms
  std::string last_search_;
};

}  // namespace histkeeper
