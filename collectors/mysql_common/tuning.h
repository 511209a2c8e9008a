#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/tuning.h"

namespace histkeeper {

// All that MariaDB has, and most of what MySQL has.
class CommonTuning : public Tuning {
 public:
  explicit CommonTuning(MySqlConnection& connection) : connection_(connection) {}

  std::string table_sql(const TableName& table, const std::string& alias) const override;
  std::vector<Tweak> tweaks(const TrialQuery& query, const Plan& plan, const std::map<TableName, TableInfo>& tables,
                            const std::string& role) override;
  std::string analyze_sql(const TableName& table, const Strings& columns) const override;

 protected:
  MySqlConnection& connection() const { return connection_; }
  static Tweak session_setting(Tweak::Aim aim, const std::string& name, const std::string& value);

 private:
  void add_hints(const TrialQuery& query, const TableAccess& access, const TableInfo& table,
                 std::vector<Tweak>& tweaks) const;

  MySqlConnection& connection_;
};

}  // namespace histkeeper
