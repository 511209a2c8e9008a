#include "collectors/postgres/tuning.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/postgres/catalog.h"

namespace histkeeper {
namespace {

constexpr const char* kPlanCacheMode = "plan_cache_mode";
// Ten times the default.
constexpr int kFinerTarget = 1000;
// The server takes no more in one statistics object.
constexpr size_t kMostJointColumns = 8;

Tweak statement_setting(Tweak::Aim aim, const std::string& name, const std::string& value) {
  return {aim, fmt::format("{} = {}", name, value), fmt::format("SET {} = {};", name, value),
          [name, value](TrialQuery& query) { query.settings[name] = value; }};
}

}  // namespace

std::string free_statistics_name(PostgresConnection& connection, const TableName& table, const Strings& subjects) {
  // The server would cut a longer name, and two might then be alike.
  constexpr size_t kLongestLabel = 54;
  const std::string label = table.table + "_" + join(subjects, "_");
  const std::string stem = label.size() <= kLongestLabel ? label + "_stats" : "stats_" + digest(label);
  std::string name = stem;
  for (int number = 2;
       !connection.query("SELECT FROM pg_statistic_ext WHERE stxname = " + connection.literal(name)).empty(); ++number)
    name = stem + std::to_string(number);
  return connection.qualified({table.schema, name});
}

std::string PostgresTuning::table_sql(const TableName& table, const std::string& alias) const {
  return connection_.qualified(table) + " AS " + connection_.identifier(alias);
}

std::optional<TrialQuery> PostgresTuning::with_generic_plan(const TrialQuery& query) {
  if (!query.text.is_prepared() || query.settings.contains(kPlanCacheMode) ||
      connection_.query_row("SHOW plan_cache_mode").text(0) != "auto")
    return std::nullopt;
  TrialQuery generic = query;
  generic.settings[kPlanCacheMode] = "force_generic_plan";
  return generic;
}

std::vector<Tweak> PostgresTuning::tweaks(const TrialQuery& query, const Plan& plan,
                                          const std::map<TableName, TableInfo>& /*tables*/, const std::string& role) {
  using Aim = Tweak::Aim;
  std::vector<Tweak> found;
  if (query.text.is_prepared()) {
    Tweak& custom = found.emplace_back(statement_setting(Aim::Parameters, kPlanCacheMode, "force_custom_plan"));
    const std::string runner = role.empty() ? connection_.query_row("SELECT current_user").text(0) : role;
    custom.sql = fmt::format("ALTER ROLE {} {}", connection_.identifier(runner), custom.sql);
    custom.is_for_role = true;
  }
  const std::vector<const PlanStep*> steps = steps_of(plan.root);
  for (const auto& [node, setting] : {std::pair("Index ", "enable_indexscan"),
                                      {"Nested Loop", "enable_nestloop"},
                                      {"Merge Join", "enable_mergejoin"},
                                      {"Hash Join", "enable_hashjoin"},
                                      {"Seq Scan", "enable_seqscan"}}) {
    const auto has_node = [node = node](const PlanStep* step) { return step->label.find(node) != std::string::npos; };
    if (std::ranges::any_of(steps, has_node)) found.push_back(statement_setting(Aim::PlanChoice, setting, "off"));
  }
  if (std::ranges::any_of(steps, &PlanStep::spills)) {
    const double kilobytes = connection_.query_row("SELECT setting FROM pg_settings WHERE name = 'work_mem'").number(0);
    constexpr double kMostTriedKilobytes = 64 * 1024;
    if (kilobytes < kMostTriedKilobytes) found.push_back(statement_setting(Aim::Resources, "work_mem", "'64MB'"));
  }
  if (plan.compiling_seconds > 0) found.push_back(statement_setting(Aim::Resources, "jit", "off"));
  return found;
}

std::optional<StatisticDefinition> PostgresTuning::joint_statistic(const TableInfo& table, const Strings& columns,
                                                                   const Strings& expressions) {
  Strings parts;
  Strings subjects = columns;
  for (const std::string& column : columns) parts.push_back(connection_.identifier(column));
  for (const std::string& expression : expressions) {
    parts.push_back("(" + expression + ")");
    subjects.push_back("expr_" + digest(expression).substr(0, 6));
  }
  if (parts.size() > kMostJointColumns || (parts.size() < 2 && expressions.empty())) return std::nullopt;
  if (!expressions.empty() && !connection_.traits().has_expression_objects) return std::nullopt;
  // An ANALYZE of any column builds the statistics of expressions.
  const auto any = std::ranges::find(table.columns, Obstacle(), &Column::skipped);
  Strings named = columns;
  named.insert(named.end(), expressions.begin(), expressions.end());
  return StatisticDefinition{fmt::format("CREATE STATISTICS on {} ({})", table.name.text(), join(named, ", ")),
                             fmt::format("CREATE STATISTICS IF NOT EXISTS {} ON {} FROM {};",
                                         free_statistics_name(connection_, table.name, subjects), join(parts, ", "),
                                         connection_.qualified(table.name)),
                             columns.empty() && any != table.columns.end() ? Strings{any->name} : columns};
}

std::optional<StatisticDefinition> PostgresTuning::finer_histogram(const TableInfo& table, const std::string& column) {
  const double target =
      connection_
          .query_row(fmt::format("SELECT attstattarget FROM pg_attribute WHERE attrelid = {} AND attname = {}",
                                 connection_.regclass(table.name), connection_.literal(column)))
          .number(0);
  if (target >= kFinerTarget) return std::nullopt;
  return StatisticDefinition{
      fmt::format("SET STATISTICS {} on {}.{}", kFinerTarget, table.name.text(), column),
      fmt::format("ALTER TABLE {} ALTER COLUMN {} SET STATISTICS {};", connection_.qualified(table.name),
                  connection_.identifier(column), kFinerTarget),
      {column}};
}

std::string PostgresTuning::analyze_sql(const TableName& table, const Strings& columns) const {
  return fmt::format("ANALYZE {}{};", connection_.qualified(table),
                     columns.empty() ? "" : " (" + connection_.identifiers(columns) + ")");
}

}  // namespace histkeeper
