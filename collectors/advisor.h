#pragma once

#include <functional>

#include "base/interface.h"
#include "query/plans/cause.h"
#include "stats/table.h"

namespace histkeeper {

// These bound the work on a wide table, and on PostgreSQL the cost of its ANALYZE.
constexpr size_t kMostPairedColumns = 60;
constexpr size_t kMostPairs = 10;

struct Advice {
  SlowCause cause = SlowCause::DistinctCount;
  Strings columns;
  std::string problem;  // it quotes no value
  std::string sql;      // for the table's owner; empty where no statement would mend it
  // Both errors are q-errors.
  double measured_error = 1;
  double expected_error = 1;
};

struct AdviceRequest {
  uint64_t seed = 0;
  double most_scanned_bytes = 0;  // a scan can count what a sample only estimates
  std::function<bool(const std::string& column, const std::string& other)> are_used_together;
  bool with_analyze = true;  // the last SQL ends with the ANALYZE that all of it needs
};

// Finds what plain statistics cannot mend, and the DDL that would. It changes nothing.
class Advisor : public Interface {
 public:
  // Throws NotSampleable.
  virtual std::vector<Advice> advise(const TableInfo& table, const AdviceRequest& request) = 0;
};

}  // namespace histkeeper
