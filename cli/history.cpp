#include <algorithm>

#include "cli/context.h"
#include "cli/terminal.h"
#include "report/status.h"
#include "stats/compare/difference.h"

namespace histkeeper {
namespace {

// The share of rows that lies elsewhere than in the version before; nothing if there is none to compare with.
std::optional<double> moved_since_previous(Store& store, const Target& target, const ColumnState& column,
                                           const Version& version) {
  const auto previous = target.version_before(column, version.version);
  if (!previous || previous->signature != column.signature || version.signature != column.signature)
    return std::nullopt;
  const auto histogram = [&](const Version& of) { return stored_histogram(store, of.table_id, of.column, of.version); };
  return compare_histograms(histogram(*previous), histogram(version), target.definition.column(column.name),
                            kComparedRanges)
      .moved;
}

Json refresh_json(const Refresh& refresh) {
  return Json::object({{"started_at", time_json(refresh.started_at)},
                       {"duration_ms", to_seconds(refresh.duration) * 1000},
                       {"reason", refresh.reason.text()},
                       {"method", name_of(refresh.origin)},
                       {"outcome", name_of(refresh.outcome)},
                       {"detail", refresh.detail.text()},
                       {"changed_rows", refresh.changed_rows},
                       {"sampled_rows", refresh.sampled_rows},
                       {"histograms_installed", refresh.installed}});
}

void print_figure_changes(const std::vector<FigureChangeReport>& changes) {
  if (changes.empty()) return;
  TextTable table({"STATISTIC", "SINCE", "BY", "CHANGE"});
  for (const FigureChangeReport& change : changes) {
    const Period& period = change.period;
    table.add({period.statistic.kind == StatisticKind::RowCount ? "row count" : period.statistic.text(),
               format_rfc3339(period.since), period.start == Period::Start::Found ? "" : name_of(period.changed_by),
               change.text()});
  }
  print_line();
  table.print();
}

}  // namespace

int history_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const Target target = find_target(arguments, config, store);
  Json versions = Json::array();
  TextTable version_table({"COLUMN", "#VERSION", "", "MADE", "METHOD", "#ROWS", "#MOVED", "WHY"});
  for (const ColumnState& column : target.columns) {
    for (const Version& version : target.versions()) {
      if (version.column != column.name) continue;
      const auto moved = moved_since_previous(store, target, column, version);
      versions.push(version_json(version, column).set("moved", moved ? Json(*moved) : Json()));
      std::string mark = version.version == column.version ? "current" : "";
      if (column.custody.is_pinned() && version.version == column.pinned_version)
        mark += mark.empty() ? "pinned, but replaced" : ", pinned";
      version_table.add({column.name, std::to_string(version.version), mark, format_rfc3339(version.created_at),
                         name_of(version.origin), format_count(version.table_rows), moved ? format_percent(*moved) : "",
                         version.reason.text()});
    }
  }
  const std::vector<Refresh> refreshes = store.refreshes(target.table.id);
  const auto figures = target.is_column ? std::vector<FigureChangeReport>{} : figure_changes(store, target.table.id);
  if (arguments.json) {
    print_json(target.json()
                   .set("versions", versions)
                   .set("figures", Json::array_of(figures, figure_json))
                   .set("refreshes", Json::array_of(refreshes, refresh_json)));
    return 0;
  }
  version_table.print();
  if (target.is_column) return 0;
  print_figure_changes(figures);
  TextTable refresh_table({"REFRESH", "OUTCOME", "METHOD", "#TOOK", "WHY"});
  for (const Refresh& refresh : refreshes) {
    refresh_table.add({format_rfc3339(refresh.started_at), name_of(refresh.outcome), name_of(refresh.origin),
                       format_duration(refresh.duration),
                       (refresh.reason + (refresh.detail.empty() ? "" : "; " + refresh.detail)).text()});
  }
  print_line();
  refresh_table.print();
  return 0;
}

}  // namespace histkeeper
