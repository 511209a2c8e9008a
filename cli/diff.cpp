#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "cli/context.h"
#include "cli/terminal.h"
#include "report/status.h"
#include "stats/compare/difference.h"

namespace histkeeper {
namespace {

constexpr size_t kSlicesShown = 15;

void print_slices(const Difference& difference, DataType type) {
  std::vector<Slice> slices = difference.slices;
  const auto change = [](const Slice& slice) { return std::abs(slice.after - slice.before); };
  std::erase_if(slices, [&](const Slice& slice) { return change(slice) < 1e-9; });
  std::stable_sort(slices.begin(), slices.end(), [&](const Slice& a, const Slice& b) { return change(a) > change(b); });
  if (slices.empty()) return;
  slices.resize(std::min(slices.size(), kSlicesShown));
  TextTable table({"VALUES", "#BEFORE", "#AFTER", "#CHANGE", ""});
  for (const Slice& slice : slices) {
    table.add({fit_text(slice_text(slice, type), 48), format_percent(slice.before), format_percent(slice.after),
               (slice.after > slice.before ? "+" : "-") + format_percent(change(slice)),
               bar_text(change(slice) / change(slices[0]), 8)});
  }
  table.print();
}

Json slice_json(const Slice& slice) {
  return Json::object({{"lower", slice.lower},
                       {"lower_included", slice.lower_included},
                       {"upper", slice.upper},
                       {"before", slice.before},
                       {"after", slice.after}});
}

// Where versions are named, these are the changes between their times. Otherwise each statistic has its last change.
std::vector<FigureChangeReport> changed_figures(Store& store, const Target& target, const Arguments& arguments) {
  if (target.is_column) return {};
  if (arguments.from_version == 0 && arguments.version == 0) {
    std::vector<FigureChangeReport> changes = figure_changes(store, target.table.id);
    std::erase_if(changes, [](const FigureChangeReport& change) {
      return change.period.until != kNever || change.period.start == Period::Start::Found;
    });
    return changes;
  }
  // The figures that came with a version are noted a moment after it.
  const auto made = [&](int64_t number) {
    Instant latest;
    for (const Version& version : target.versions()) {
      if (version.version == number) latest = std::max(latest, version.created_at + std::chrono::seconds(1));
    }
    return latest;
  };
  return figure_changes(store, target.table.id,
                        made(arguments.from_version > 0 ? arguments.from_version : arguments.version - 1),
                        arguments.version > 0 ? made(arguments.version) : system_now());
}

}  // namespace

int diff_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const Target target = find_target(arguments, config, store);
  Json columns = Json::array();
  for (const ColumnState& column : target.columns) {
    const auto to = target.version(column, arguments.version);
    if (!to) continue;
    const auto from = arguments.from_version > 0 ? target.version(column, arguments.from_version)
                                                 : target.version_before(column, to->version);
    if (!from || from->signature != column.signature || to->signature != column.signature) continue;
    const Histogram before = stored_histogram(store, target.table.id, column.name, from->version);
    const Histogram after = stored_histogram(store, target.table.id, column.name, to->version);
    const Difference difference =
        compare_histograms(before, after, target.definition.column(column.name), kComparedRanges);
    const auto side = [&](const Version& version, const Histogram& histogram) {
      return version_json(version, column)
          .set("null_share", histogram.null_share)
          .set("distinct_values", static_cast<uint64_t>(histogram.distinct_values()));
    };
    columns.push(Json::object({{"column", column.name},
                               {"from", side(*from, before)},
                               {"to", side(*to, after)},
                               {"moved", difference.moved},
                               {"slices", Json::array_of(difference.slices, slice_json)}}));
    if (arguments.json) continue;
    if (columns.items().size() > 1) print_line();
    print_line(fmt::format("{}: version {} to {}, {} of the rows moved", column.name, from->version, to->version,
                           format_percent(difference.moved)));
    print_line("why: " + to->reason.text());
    print_line(fmt::format("rows {} to {}; distinct values {} to {}; NULL {} to {}", format_count(from->table_rows),
                           format_count(to->table_rows), format_count(before.distinct_values()),
                           format_count(after.distinct_values()), format_percent(before.null_share),
                           format_percent(after.null_share)));
    print_slices(difference, after.data_type);
  }
  const std::vector<FigureChangeReport> figures = changed_figures(store, target, arguments);
  if (columns.items().empty() && figures.empty())
    throw Error(target.text() + " has no two versions of the same type to compare");
  if (arguments.json) {
    print_json(target.json().set("columns", columns).set("figures", Json::array_of(figures, figure_json)));
    return 0;
  }
  if (!columns.items().empty() && !figures.empty()) print_line();
  for (const FigureChangeReport& change : figures) {
    print_line(fmt::format("{}: {}, by {} at {}", change.period.statistic.text(), change.text(),
                           name_of(change.period.changed_by), format_rfc3339(change.period.since)));
  }
  return 0;
}

}  // namespace histkeeper
