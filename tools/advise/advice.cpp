#include "tools/advise/advice.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/indexes/findings.h"
#include "keeper/sight/sight.h"

namespace histkeeper {

namespace {

std::optional<Advice> index_advice(const TableInfo& table, const SurveyedIndex& surveyed) {
  const auto& [index, cure] = surveyed;
  const Index* definition = table.find_index(index.name);
  const Strings columns = definition == nullptr ? Strings{} : definition->columns;
  if (index.is_far_off())
    return Advice{index.is_row_count() ? SlowCause::RowCount : SlowCause::RowsPerKey,
                  columns,
                  describe_error(index) + "; " + cure.cause,
                  cure.sql,
                  index.prefixes.worst().likely_error(),
                  cure.expected_error};
  for (const KeyPrefix& prefix : index.prefixes.items) {
    if (!prefix.truth || prefix.believed < kFarOff * prefix.truth->of_values() ||
        prefix.believed < kFarOff * prefix.truth->high * prefix.truth->value_share)
      continue;
    const double error = prefix.believed / prefix.truth->of_values();
    return Advice{
        SlowCause::SkewedJoinKey,
        columns,
        fmt::format("index {} ({}): NULL counts as a key, so the optimizer expects {} rows for a value that finds "
                    "about {}; no figure suits both joins and IS NULL, so name the index in a join that avoids it",
                    index.name, prefix.columns, format_count(prefix.believed), format_count(prefix.truth->of_values())),
        "",
        error,
        error};
  }
  return std::nullopt;
}

}  // namespace

AdviceFinder::AdviceFinder(Server& server, uint64_t seed) : server_(server), seed_(seed) {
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
  std::vector<Advice> advice;
  for (const SurveyedIndex& index : survey_indexes(server_, info, {seed_, policy.most_scanned_bytes()})) {
    if (const Obstacle& why = index.state.measurement.obstacle; why && index.state.is_row_count())
      throw NotSampleable(*why);
    if (auto found = index_advice(info, index)) advice.push_back(std::move(*found));
  }
  // One statement may mend several indexes.
  for (auto each = advice.begin(); each != advice.end(); ++each) {
    if (!each->sql.empty() && std::ranges::count(each + 1, advice.end(), each->sql, &Advice::sql) > 0)
      each->sql = "-- The same statement as below mends it.";
  }
  std::ranges::move(server_.advisor->advise(info, {seed_, policy.most_scanned_bytes(), are_used_together}),
                    std::back_inserter(advice));
  return advice;
}

}  // namespace histkeeper
