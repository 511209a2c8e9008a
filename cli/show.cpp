#include <fmt/format.h>

#include <algorithm>

#include "cli/context.h"
#include "cli/index_table.h"
#include "cli/terminal.h"
#include "keeper/plan/custody_text.h"
#include "report/status.h"
#include "stats/histogram_json.h"

namespace histkeeper {
namespace {

constexpr size_t kPipeColumns = 120;
constexpr size_t kLinesAroundBuckets = 9;
constexpr size_t kFewestLines = 10;

void print_buckets(Histogram histogram, double rows, bool all) {
  const TerminalSize terminal = terminal_size().value_or(TerminalSize{kPipeColumns});
  const size_t buckets = histogram.buckets.size();
  if (!all && terminal.lines > 0)
    reduce_buckets(histogram, std::max(terminal.lines, kLinesAroundBuckets + kFewestLines) - kLinesAroundBuckets);

  const bool wide = terminal.columns >= 100;
  const size_t value_cells = std::max<size_t>(
      8, (terminal.columns - std::min<size_t>(terminal.columns, wide ? 60 : 42)) / (histogram.singleton ? 1 : 2));
  std::vector<Strings> lines;
  double highest = 0;
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    const auto value = [&](const std::string& bound) {
      return fit_text(display_value(histogram.data_type, bound), value_cells);
    };
    Strings& line = lines.emplace_back(Strings{value(bucket.lower)});
    if (!histogram.singleton)
      line.insert(line.end(), {bucket.upper == bucket.lower ? "" : value(bucket.upper), format_count(bucket.distinct)});
    line.insert(line.end(), {format_count(histogram.frequency(i) * rows), format_percent(histogram.frequency(i))});
    if (wide) line.push_back(format_percent(bucket.cumulative));
    highest = std::max(highest, histogram.frequency(i));
  }
  Strings headings =
      histogram.singleton ? Strings{"VALUE", "#ROWS", "#SHARE"} : Strings{"FROM", "TO", "#DISTINCT", "#ROWS", "#SHARE"};
  if (wide) headings.emplace_back("#CUMULATIVE");
  headings.emplace_back("");
  TextTable measured(headings);
  for (const Strings& line : lines) measured.add(line);
  const size_t bar_cells =
      std::min<size_t>(terminal.columns - std::min(terminal.columns, measured.leading_width() + 1), 60);
  TextTable table(headings);
  for (size_t i = 0; i < lines.size(); ++i) {
    lines[i].push_back(bar_text(histogram.frequency(i) / highest, bar_cells));
    table.add(lines[i]);
  }
  table.print();
  if (lines.size() < buckets)
    print_line(fmt::format("{} buckets merged into {} lines; --all shows each", buckets, lines.size()));
}

// The error was measured for the version that the optimizer has now, and for no other.
std::string error_text(const ColumnState& column, int64_t version) {
  return column.assessment.measured_error > 0 && version == column.version
             ? fmt::format("{:.2f}x", column.assessment.measured_error)
             : "";
}

void show_column(const Target& target, const Version& version, const Histogram& histogram, bool all) {
  const ColumnState& column = target.columns.front();
  const size_t cells = terminal_size().value_or(TerminalSize{SIZE_MAX}).columns;
  for (const std::string& line :
       {fmt::format("{} on {}, version {}{}{}", target.text(), target.table.server, version.version,
                    version.version == column.version ? " (current)" : "",
                    column.custody.is_pinned() || target.table.pinned ? ", pinned" : ""),
        fmt::format("{} {}, {} buckets, {} distinct values, {} NULL", kDataTypeNames(histogram.data_type),
                    histogram.kind_name(), histogram.buckets.size(), format_count(histogram.distinct_values()),
                    format_percent(histogram.null_share)),
        fmt::format("{} rows, {} sampled, method {}, {}", format_count(version.table_rows),
                    format_percent(histogram.sampling_rate), name_of(version.origin),
                    format_rfc3339(version.created_at)),
        "why: " + version.reason.text()}) {
    print_line(fit_text(line, cells));
  }
  if (const std::string error = error_text(column, version.version); !error.empty())
    print_line(
        fit_text("measured error: " + error + (care_text(column).empty() ? "" : "; " + care_text(column)), cells));
  if (!column.why_used.empty()) print_line(fit_text("used: " + column.why_used, cells));
  print_line();
  if (!histogram.buckets.empty()) print_buckets(histogram, version.table_rows, all);
}

void print_uses(const Target& target) {
  const size_t cells = terminal_size().value_or(TerminalSize{SIZE_MAX}).columns;
  for (bool is_first = true; const ColumnState& column : target.columns) {
    if (column.why_used.empty()) continue;
    if (std::exchange(is_first, false)) print_line();
    print_line(fit_text(fmt::format("{} is used: {}", column.name, column.why_used), cells));
  }
}

}  // namespace

int show_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const Target target = find_target(arguments, config, store);
  Json columns = Json::array();
  TextTable table({"COLUMN", "TYPE", "#VERSION", "#BUCKETS", "#DISTINCT", "#NULL", "#ERROR", "MADE", "NOTES"});
  for (const ColumnState& column : target.columns) {
    const std::string type = fit_text(target.definition.column(column.name).sql_type, 24);
    const auto version = target.version(column, arguments.version);
    if (!version) {
      const std::string why = column.skipped.value_or("") + (column.error.empty() ? care_text(column) : column.error);
      columns.push(
          Json::object({{"column", column.name}, {"version", {}}, {"skipped", why}, {"used", column.why_used}}));
      table.add({column.name, type, "", "", "", "", error_text(column, column.version), "",
                 "no histogram" + (why.empty() ? "" : ": " + why)});
      continue;
    }
    const Histogram histogram = stored_histogram(store, target.table.id, column.name, version->version);
    columns.push(version_json(*version, column)
                     .set("measured_error", error_text(column, version->version).empty()
                                                ? Json()
                                                : Json(column.assessment.measured_error))
                     .set("verdict", care_text(column))
                     .set("used", column.why_used)
                     .set("histogram", to_json(histogram)));
    if (target.is_column && !arguments.json) show_column(target, *version, histogram, arguments.all);
    table.add({column.name, type, std::to_string(version->version), std::to_string(histogram.buckets.size()),
               format_count(histogram.distinct_values()), format_percent(histogram.null_share),
               error_text(column, version->version), time_ago(version->created_at, system_now()),
               fmt::format("{}, {}{} {}", histogram.kind_name(), name_of(version->origin),
                           column.custody.is_pinned() ? ", pinned" : "",
                           column.error.empty() ? care_text(column) : column.error)});
  }
  if (arguments.json) {
    print_json(target.json().set("columns", columns).set("indexes", indexes_json(store.indexes(target.table.id))));
  } else if (!target.is_column) {
    print_line(fmt::format("{} on {}, {} rows, {}", target.text(), target.table.server, format_count(target.table.rows),
                           table_condition(target.table)));
    print_line();
    table.print();
    print_indexes(store.indexes(target.table.id));
    print_uses(target);
  }
  return 0;
}

}  // namespace histkeeper
