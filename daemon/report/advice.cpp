#include "daemon/report/advice.h"

#include <algorithm>

#include "daemon/guard/sight.h"

namespace histkeeper {

AdviceFinder::AdviceFinder(Server& server, uint64_t seed) : server_(server), seed_(seed) {
  if (!server.advisor) throw UsageError("advise is for PostgreSQL; here `audit` shows what the optimizer gets wrong");
  Survey survey(*server.workload);
  if (survey.blindness && survey.blindness->extent != Blindness::Extent::Unknown) return;
  for (Survey::Statement& statement : survey.statements) statements_.push_back(std::move(statement.names));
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
