#pragma once

#include "collectors/mysql_common/tuning.h"

namespace histkeeper {

class MySqlTuning : public CommonTuning {
 public:
  using CommonTuning::CommonTuning;

  std::vector<Tweak> tweaks(const TrialQuery& query, const Plan& plan, const std::map<TableName, TableInfo>& tables,
                            const std::string& role) override;
  std::string analyze_sql(const TableName& table, const Strings& columns) const override;
};

}  // namespace histkeeper
