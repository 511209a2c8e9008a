#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/sampler.h"

namespace histkeeper {

// A small sample, for checks and audits: pages by TABLESAMPLE, and, given an integer key, the oldest rows and evenly
// spaced probes of the newest. A sample to build from comes from `sample_rows`.
class PostgresSampler : public Sampler {
 public:
  explicit PostgresSampler(PostgresConnection& connection) : connection_(connection) {}

  SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) override;
  SampleBuffer scan(const TableInfo& table, const Columns& columns, const SampleRequest& request) override;
  double count_rows(const TableName& table, double most) override { return connection_.count_rows(table, most); }
  bool is_comparable(const Column& column, const CellViews& sampled) override;

 private:
  PostgresConnection& connection_;
};

}  // namespace histkeeper
