#include "tools/diagnose/counts.h"

#include <fmt/format.h>
#include <algorithm>

#include "collectors/count_sql.h"
#include "tools/trial/patience.h"

namespace histkeeper {
namespace {

constexpr Duration kTimeForCounts = std::chrono::seconds(5);
constexpr Duration kTimeForOneCount = std::chrono::milliseconds(1500);
// A server scans about this many rows in the time for one count.
constexpr double kMostScannedRows = 3e6;
// A bounded count stops at this many times the estimate, which is far off by any measure.
constexpr double kBoundFactor = 100;

void add_term(CountedCondition& condition, const Term& term) {
  condition.terms.push_back(term);
  for (const std::string& expression : term.expressions) {
    if (!contains(condition.expressions, expression)) condition.expressions.push_back(expression);
  }
  for (const auto& [alias, column] : term.columns) {
    if (term.expressions.empty() && !contains(condition.columns, column)) condition.columns.push_back(column);
  }
}

std::vector<CountedCondition> grouped(const std::vector<Term>& terms) {
  std::vector<CountedCondition> conditions;
  for (const Term& term : terms) {
    const auto is_alike = [&](const CountedCondition& other) {
      return other.terms[0].columns == term.columns && other.expressions == term.expressions;
    };
    const auto alike = std::ranges::find_if(conditions, is_alike);
    add_term(alike == conditions.end() ? conditions.emplace_back() : *alike, term);
  }
  return conditions;
}

std::vector<CountedCondition*> all_in(TableCounts& counts) {
  std::vector<CountedCondition*> all;
  for (CountedCondition& condition : counts.conditions) all.push_back(&condition);
  if (counts.together) all.push_back(&*counts.together);
  return all;
}

}  // namespace

double Probe::error() const {
  return !counted || (is_lower_bound && *counted < estimated) ? 1 : factor_between(estimated, *counted);
}

std::string Probe::figures() const {
  return fmt::format("rows estimated {}, counted {}{}", format_count(estimated), is_lower_bound ? "at least " : "",
                     format_count(counted.value_or(0)));
}

std::string CountedCondition::sql() const {
  return join(terms, " AND ", [&](const Term& term) {
    return terms.size() > 1 && lower(term.sql).find(" or ") != std::string::npos ? "(" + term.sql + ")" : term.sql;
  });
}

TrialQuery ConditionCounter::query_for(const std::string& sql, const TableName& table) const {
  return {{sql}, query_.schemas, query_.settings, {table}};
}

std::optional<double> ConditionCounter::estimate(const Probe& probe) const {
  return session_.server().runner->estimate(probe.query, kTimeForOneCount);
}

// A server prints some conditions in a form that it does not take back.
std::optional<Probe> ConditionCounter::probe(const TableAccess& access, const std::string& where) const {
  const std::string from = session_.server().tuning->table_sql(access.step->table, access.step->alias);
  Probe probe{query_for(fmt::format("SELECT 1 FROM {} WHERE {}", from, where), access.step->table)};
  std::optional<double> estimated;
  refusal_by_server(session_.watch(), [&] { estimated = estimate(probe); });
  probe.estimated = estimated.value_or(0);
  return estimated ? std::optional(probe) : std::nullopt;
}

std::optional<Row> ConditionCounter::select(const std::string& sql, const TableName& table) {
  if (spent_ >= kTimeForCounts) return std::nullopt;
  Clock& clock = session_.watch().options.clock;
  const Duration started = clock.uptime();
  std::optional<Row> row;
  refusal_by_server(session_.watch(),
                    [&] { row = session_.server().runner->select(query_for(sql, table), kTimeForOneCount); });
  spent_ += clock.uptime() - started;
  return row;
}

bool ConditionCounter::count_in_one_scan(const TableAccess& access, TableCounts& counts) {
  const std::vector<CountedCondition*> conditions = all_in(counts);
  Strings asked;
  for (const CountedCondition* condition : conditions) asked.push_back(condition->sql());
  const auto row =
      select(count_each_sql(session_.server().tuning->table_sql(access.step->table, access.step->alias), asked),
             access.step->table);
  if (!row) return false;
  counts.all_rows.counted = row->number(0);
  for (size_t i = 0; i < conditions.size(); ++i) conditions[i]->probe.counted = row->number(i + 1);
  return true;
}

void ConditionCounter::count_bounded(const TableAccess& access, CountedCondition& condition) {
  Probe& probe = condition.probe;
  const double bound = std::round(kBoundFactor * std::max(probe.estimated, 1.0));
  const auto row = select(count_sql(probe.query.text.sql, bound), access.step->table);
  if (row) probe.counted = row->number(0);
  probe.is_lower_bound = probe.counted == bound;
}

std::optional<TableCounts> ConditionCounter::count(const TableAccess& access, std::optional<double> sampled_rows) {
  const auto all_rows = probe(access, "TRUE");
  if (!all_rows) return std::nullopt;
  TableCounts counts{*all_rows};
  CountedCondition together;
  for (CountedCondition& condition : grouped(access.filters)) {
    const auto asked = probe(access, condition.sql());
    if (!asked) {
      counts.uncounted.push_back(condition.sql());
      continue;
    }
    for (const Term& term : condition.terms) add_term(together, term);
    condition.probe = *asked;
    counts.conditions.push_back(std::move(condition));
  }
  if (const auto asked = counts.conditions.size() > 1 ? probe(access, together.sql()) : std::nullopt) {
    together.probe = *asked;
    counts.together = std::move(together);
  }
  if (sampled_rows.value_or(all_rows->estimated) <= kMostScannedRows && count_in_one_scan(access, counts))
    return counts;
  counts.all_rows.counted = sampled_rows;
  for (CountedCondition* condition : all_in(counts)) {
    count_bounded(access, *condition);
    if (!condition->probe.counted) counts.uncounted.push_back(condition->sql());
  }
  return counts;
}

}  // namespace histkeeper
