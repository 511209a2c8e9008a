#include "collectors/mysql/tuning.h"

#include <fmt/format.h>
#include <algorithm>

#include "collectors/mysql_common/workload.h"

namespace histkeeper {

std::vector<Tweak> MySqlTuning::tweaks(const TrialQuery& query, const Plan& plan,
                                       const std::map<TableName, TableInfo>& tables, const std::string& role) {
  std::vector<Tweak> found = {session_setting(Tweak::Aim::Order, "optimizer_switch", "'prefer_ordering_index=off'")};
  if (query.text.is_prepared()) {
    found.push_back({Tweak::Aim::Parameters,
                     "its values in its text, as a driver sends them that prepares it by itself", "",
                     [](TrialQuery& plain) { plain.text = {plain.text.inlined(kMySqlDialect)}; }});
  }
  std::ranges::move(CommonTuning::tweaks(query, plan, tables, role), std::back_inserter(found));
  return found;
}

std::string MySqlTuning::analyze_sql(const TableName& table, const Strings& columns) const {
  return fmt::format("ANALYZE TABLE {}{};", connection().qualified(table),
                     columns.empty() ? "" : " UPDATE HISTOGRAM ON " + connection().identifiers(columns));
}

}  // namespace histkeeper
