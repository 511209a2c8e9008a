#include "collectors/sql_explainer.h"

#include <fmt/format.h>

#include "collectors/count_sql.h"

namespace histkeeper {

std::string SqlExplainer::condition_sql(const Column& column, const Condition& condition) {
  const std::string name = connection_.identifier(column.name);
  Strings values;
  for (const std::string& value : condition.values) values.push_back(constant(column, value));
  switch (condition.kind) {
    case Condition::Kind::IsNull:
      return name + " IS NULL";
    case Condition::Kind::AtLeast:
      return fmt::format("{} >= {}", name, values.at(0));
    case Condition::Kind::Between:
      return fmt::format("{} BETWEEN {} AND {}", name, values.at(0), values.at(1));
    default:
      return values.size() == 1 ? fmt::format("{} = {}", name, values[0])
                                : fmt::format("{} IN ({})", name, join(values, ", "));
  }
}

std::vector<double> SqlExplainer::count(const TableInfo& table, const Column& column,
                                        const std::vector<Condition>& conditions) {
  Strings asked;
  for (const Condition& condition : conditions) asked.push_back(condition_sql(column, condition));
  const Row counts =
      connection_.query_giving_way(count_each_sql(connection_.qualified(table.name), asked), table.name).at(0);
  std::vector<double> shares;
  for (size_t i = 1; i <= conditions.size(); ++i) shares.push_back(counts.number(i) / std::max(counts.number(0), 1.0));
  return shares;
}

std::vector<double> SqlExplainer::explain(const TableInfo& table, const Column& column,
                                          const std::vector<Condition>& conditions) {
  const double all = std::max(expected_rows(table.name, "TRUE"), 1.0);
  std::vector<double> shares;
  shares.reserve(conditions.size());
  for (const Condition& condition : conditions)
    shares.push_back(expected_rows(table.name, condition_sql(column, condition)) / all);
  return shares;
}

}  // namespace histkeeper
