#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/sampler.h"

namespace histkeeper {

class CommonSampler : public Sampler {
 public:
  explicit CommonSampler(MySqlConnection& connection) : connection_(connection) {}

  SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) override;
  SampleBuffer scan(const TableInfo& table, const Columns& columns, const SampleRequest& request) override;
  double count_rows(const TableName& table, double most) override { return connection_.count_rows(table, most); }
  Strings extremes(const TableInfo& table, const Column& column) override;

 private:
  MySqlConnection& connection_;
};

}  // namespace histkeeper
