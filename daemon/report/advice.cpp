#include "daemon/report/advice.h"

#include <algorithm>

namespace histkeeper {

AdviceFinder::AdviceFinder(Server& server, uint64_t seed) : server_(server), seed_(seed) {
  if (!server.advisor) throw UsageError("advise is for PostgreSQL; here `audit` shows what the optimizer gets wrong");
  if (server.workload->blindness()) return;
  std::vector<StatementKey> keys;
  for (const StatementReading& reading : server.workload->read()) keys.push_back(reading.key);
  const Views views = server.workload->views();
  for (const auto& [key, text] : server.workload->texts(keys))
    statements_.push_back(read_names(text, server.workload->dialect(), views));
}

std::vector<Advice> AdviceFinder::advise(const TableName& table, const Policy& policy) const {
  const TableInfo info = server_.catalog->describe(table);
  const auto are_used_together = [&](const std::string& column, const std::string& other) {
    return statements_.empty() || std::ranges::any_of(statements_, [&](const StatementNames& names) {
             return names.use_of(table, column) != Use::None && names.use_of(table, other) != Use::None;
           });
  };
  return server_.advisor->advise(info,
                                 {seed_, info.rows * info.row_bytes < policy.max_scan_mb * 1e6, are_used_together});
}

}  // namespace histkeeper
