#include "tools/estimate/estimate.h"

#include <fmt/format.h>

#include <cmath>

#include "cli/context.h"
#include "cli/terminal.h"
#include "report/status.h"
#include "tools/estimate/groups.h"
#include "tools/estimate/selectivity.h"

namespace histkeeper {
namespace {

TableStatistics stored_statistics(Store& store, const Target& target, int64_t number) {
  TableStatistics statistics{target.definition};
  Instant newest = kNever;
  for (const ColumnState& column : target.columns) {
    const auto version = target.version(column, number);
    if (!version || version->signature != column.signature) continue;
    statistics.histograms[column.name] = stored_histogram(store, target.table.id, column.name, version->version);
    if (number > 0 && version->created_at > newest) {
      newest = version->created_at;
      statistics.table.rows = version->table_rows;
    }
  }
  return statistics;
}

Json step_json(const Step& step) {
  return Json::object(
      {{"subject", step.subject}, {"value", step.value}, {"basis", step.basis}, {"fallback", step.fallback}});
}

}  // namespace

int estimate_command(const Arguments& arguments) {
  const auto predicate =
      arguments.where.empty() ? std::nullopt : std::optional(parse_predicate(arguments.where, system_now()));
  const auto terms = arguments.group_by.empty() ? std::vector<GroupTerm>{} : parse_group_terms(arguments.group_by);
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const Target target = find_target(arguments, config, store);
  if (target.is_column) throw UsageError("estimate takes SCHEMA.TABLE; name columns in --where or --group-by");
  const TableStatistics statistics = stored_statistics(store, target, arguments.version);

  const Estimate filter = predicate ? estimate_selectivity(statistics, *predicate) : Estimate{1};
  const double matching = filter.value * statistics.table.rows;
  const Estimate groups =
      terms.empty() ? Estimate{matching} : estimate_groups(statistics, terms, matching, arguments.rollup);
  if (arguments.json) {
    print_json(Json::object({{"rows", std::llround(groups.value)},
                             {"table_rows", std::llround(statistics.table.rows)},
                             {"selectivity", filter.value},
                             {"matching_rows", std::llround(matching)},
                             {"where", Json::array_of(filter.steps, step_json)},
                             {"group_by", Json::array_of(groups.steps, step_json)}}));
    return 0;
  }
  print_line(format_count(groups.value) + " rows");
  print_line();
  TextTable steps({"STEP", "#SHARE", "#ROWS", "FROM"});
  steps.add({target.text(), "", format_count(statistics.table.rows),
             arguments.version > 0 ? fmt::format("as of version {}", arguments.version) : "as of the last look"});
  for (const Step& step : filter.steps)
    steps.add({fit_text(step.subject, 60), format_percent(step.value), format_count(step.value * statistics.table.rows),
               step.basis});
  for (const Step& step : groups.steps)
    steps.add({fit_text("groups: " + step.subject, 60), "", format_count(step.value), step.basis});
  steps.print();
  return 0;
}

}  // namespace histkeeper
