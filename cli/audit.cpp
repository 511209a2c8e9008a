#include "daemon/report/audit.h"

#include <fmt/format.h>

#include <cmath>
#include <random>

#include "cli/context.h"
#include "cli/terminal.h"
#include "daemon/connect.h"

namespace histkeeper {
namespace {

// Below this, an error seldom changes a plan.
constexpr double kWorthFixing = 2;

double median_q_error(const ColumnAudit& column) {
  return column.predicates.empty() ? 1 : column.predicates[column.predicates.size() / 2].q_error;
}

std::string advice_for(const ColumnAudit& column, const TableName& table) {
  if (column.worst_q_error() < kWorthFixing) return "";
  const std::string command =
      fmt::format("histkeeper once --force --table '{}'", replace_all(table.text(), "'", "'\\''"));
  if (column.indexed)
    return "the server estimates it from an index, whose dives can be 2x off; if it is far worse, run " + command;
  if (!column.has_histogram) return "it has no histogram; build one with " + command;
  return "its histogram no longer fits; refresh it with " + command +
         ", and raise `buckets` or `sample_rows` if that does not help";
}

Json column_audit_json(const ColumnAudit& column, const Audit& audit, const TableName& table) {
  Json json = Json::object({{"column", column.column}, {"has_histogram", column.has_histogram}});
  if (!column.skipped.empty()) return json.set("skipped", column.skipped);
  return json.set("worst_q_error", column.worst_q_error())
      .set("median_q_error", median_q_error(column))
      .set("advice", advice_for(column, table))
      .set("predicates", Json::array_of(column.predicates, [&](const JudgedPredicate& judged) {
             return Json::object({{"predicate", judged.text},
                                  {"estimated_rows", std::llround(judged.estimated * audit.table_rows)},
                                  {"true_rows", std::llround(judged.actual * audit.table_rows)},
                                  {"q_error", judged.q_error}});
           }));
}

void print_audit(const Audit& audit, const TableName& table, bool exact) {
  print_line(
      fmt::format("{}: {} rows; the truth is {}", table.text(), format_count(audit.table_rows),
                  exact ? "counted" : "from a sample of " + format_count(static_cast<double>(audit.sampled_rows))));
  print_line();
  TextTable columns({"COLUMN", "HISTOGRAM", "#MEDIAN", "#WORST", "#ESTIMATED", "#TRUE", "WORST PREDICATE"});
  Strings advice;
  for (const ColumnAudit& column : audit.columns) {
    if (column.predicates.empty()) {
      columns.add(
          {column.column, "", "", "", "", "", "not judged: " + (column.skipped.empty() ? "no rows" : column.skipped)});
      continue;
    }
    const JudgedPredicate& worst = column.predicates.front();
    columns.add({column.column, column.has_histogram ? "yes" : "no", fmt::format("{:.2f}x", median_q_error(column)),
                 fmt::format("{:.2f}x", worst.q_error), format_count(worst.estimated * audit.table_rows),
                 format_count(worst.actual * audit.table_rows), worst.text});
    if (const std::string text = advice_for(column, table); !text.empty())
      advice.push_back(column.column + ": " + text);
  }
  columns.print();
  print_line();
  if (advice.empty())
    print_line(fmt::format("Every estimate is within {}x of the truth: nothing to do now.", kWorthFixing));
  for (const std::string& line : advice) print_line(line);
}

}  // namespace

int audit_command(const Arguments& arguments) {
  const Config config = configure_one_server(arguments);
  const auto server = connect_configured(config.servers.front(), config, stop_on_signal());
  std::vector<TableName> tables;
  for (const Reading& reading : server->poll().tables) tables.push_back(reading.name);
  const TargetName name = resolve_name(arguments.target, tables);
  if (!name.column.empty()) throw UsageError("audit takes SCHEMA.TABLE");
  Audit audit;
  try {
    audit = audit_table(*server, name.table, arguments.exact, std::random_device()());
  } catch (const NotSampleable& obstacle) {
    throw Error(fmt::format("{} cannot be sampled cheaply, as {}; --exact scans it instead", name.table.text(),
                            obstacle.what()));
  }
  if (!arguments.json) {
    print_audit(audit, name.table, arguments.exact);
    return 0;
  }
  print_json(Json::object({{"schema", name.table.schema},
                           {"table", name.table.table},
                           {"rows", std::llround(audit.table_rows)},
                           {"exact", arguments.exact},
                           {"columns", Json::array_of(audit.columns, [&](const ColumnAudit& column) {
                              return column_audit_json(column, audit, name.table);
                            })}}));
  return 0;
}

}  // namespace histkeeper
