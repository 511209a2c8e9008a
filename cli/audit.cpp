#include "tools/audit/audit.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/misestimate.h"
#include "base/seed.h"
#include "cli/context.h"
#include "cli/index_table.h"
#include "cli/terminal.h"
#include "collectors/engines/registry.h"
#include "keeper/record/attempt.h"
#include "keeper/session/connect.h"
#include "stats/compare/predicates.h"

namespace histkeeper {
namespace {

constexpr const char* kBeyondAudit =
    "An audit judges one column at a time, and no query. For a slow query, run `histkeeper diagnose`.";

// What to know before running `refresh_command`.
std::string refresh_caution(const Config& config, const TableName& table) {
  if (!config.policy_for(config.servers.front().name, table).refresh)
    return "The configuration only watches " + table.text() +
           ", so nothing refreshes it until its policy has `refresh: true`.";
  return "A refresh by `once` needs the rights that `check` prints, and is not guarded: only a running daemon takes "
         "back what slows a query. `trial` tries it first.";
}

// Spells errors, and marks those that are not the ratio of the two counts beside them.
class ErrorLabels {
 public:
  std::string of(const JudgedPredicate& judged, int decimals) {
    const bool floored = std::min(judged.estimated, judged.actual) < kFloorShare;
    has_marks_ = has_marks_ || floored;
    return fmt::format("{}{:.{}f}x", floored ? "*" : "", judged.q_error, decimals);
  }

  void print_footnote() const {
    if (has_marks_)
      print_line(
          fmt::format("* Counts below {} of the table's rows are taken as that many.", format_percent(kFloorShare)));
  }

 private:
  bool has_marks_ = false;
};

double median_q_error(const ColumnAudit& column) {
  return column.predicates.empty() ? 1 : column.predicates[column.predicates.size() / 2].q_error;
}

// It reaches the same server and store as this command, but for a password in the URL.
std::string refresh_command(const Arguments& arguments, const Config& config, const std::vector<TableName>& tables) {
  std::string command = "histkeeper once --force";
  for (const TableName& table : tables) {
    std::string pattern;
    for (const char c : table.text())
      pattern += std::string_view("*?[\\").find(c) == std::string_view::npos ? std::string(1, c) : std::string{'\\', c};
    command += " --table " + shell_word(pattern);
  }
  for (const auto& [option, value] :
       {std::pair("-c", &arguments.config), {"--state", &arguments.state}, {"--server", &arguments.server}}) {
    if (!value->empty()) command += fmt::format(" {} {}", option, shell_word(*value));
  }
  return arguments.urls.empty() ? command : command + " " + shell_word(config.servers.front().endpoint.url());
}

std::string advice_for(const ColumnAudit& column, const std::string& command) {
  if (column.worst_q_error() < kWorthMending) return "";
  if (column.indexed)
    return "the server estimates it from an index, whose dives can be 2x off; if it is far worse, run " + command;
  if (!column.has_histogram) return "it has no histogram; build one with " + command;
  return "its histogram no longer fits; refresh it with " + command +
         ", and raise `buckets` or `sample_rows` if that does not help";
}

Json column_audit_json(const ColumnAudit& column, const Audit& audit, const std::string& command) {
  Json json = Json::object({{"column", column.column}, {"has_histogram", column.has_histogram}});
  if (column.skipped) return json.set("skipped", *column.skipped);
  return json.set("worst_q_error", column.worst_q_error())
      .set("median_q_error", median_q_error(column))
      .set("expected_distinct", column.expected_distinct > 0 ? Json(std::llround(column.expected_distinct)) : Json())
      .set("sampled_distinct", column.sampled_distinct > 0 ? Json(std::llround(column.sampled_distinct)) : Json())
      .set("advice", advice_for(column, command))
      .set("predicates", Json::array_of(column.predicates, [&](const JudgedPredicate& judged) {
             return Json::object({{"predicate", judged.text},
                                  {"estimated_rows", std::llround(judged.estimated * audit.expected_rows)},
                                  {"true_rows", std::llround(judged.actual * audit.table_rows)},
                                  {"q_error", judged.q_error}});
           }));
}

// What follows "Every estimate".
std::string all_clear(bool with_indexes, const Strings& unjudged) {
  return fmt::format(" is within {}x of the truth{}{}", kWorthMending,
                     with_indexes ? fmt::format(", and rows per key within {}x", kFarOff) : "",
                     unjudged.empty() ? "." : ". Not judged: " + join(unjudged, ", ") + ".");
}

void print_audit(const Audit& audit, const Config& config, const TableName& table, bool exact,
                 const std::string& command) {
  print_line(
      fmt::format("{}: {} rows; the truth is {}", table.text(), format_count(audit.table_rows),
                  exact ? "counted" : "from a sample of " + format_count(static_cast<double>(audit.sampled_rows))));
  if (audit.has_wrong_row_count())
    print_line(fmt::format("The optimizer takes it to have {} rows.", format_count(audit.expected_rows)));
  print_line();
  TextTable columns({"COLUMN", "HISTOGRAM", "#MEDIAN", "#WORST", "#ESTIMATED", "#TRUE", "WORST PREDICATE"});
  ErrorLabels labels;
  Strings advice;
  for (const ColumnAudit& column : audit.columns) {
    if (column.predicates.empty()) {
      columns.add({column.column, "", "", "", "", "", "not judged: " + column.skipped.value_or("no rows")});
      continue;
    }
    const JudgedPredicate& worst = column.predicates.front();
    columns.add({column.column, column.has_histogram ? "yes" : "no", fmt::format("{:.2f}x", median_q_error(column)),
                 labels.of(worst, 2), format_count(worst.estimated * audit.expected_rows),
                 format_count(worst.actual * audit.table_rows), worst.text});
    if (const std::string text = advice_for(column, command); !text.empty())
      advice.push_back(column.column + ": " + text);
  }
  columns.print();
  labels.print_footnote();
  print_indexes(audit.indexes);
  print_line();
  for (const Misestimate& misestimate : audit.misestimates) advice.push_back(misestimate.text);
  if (!audit.misestimates.empty()) advice.push_back("To mend what a refresh can, run " + command);
  if (advice.empty()) print_line("Every estimate" + all_clear(!audit.indexes.empty(), audit.unjudged));
  for (const std::string& line : advice) print_line(line);
  if (!advice.empty()) print_line(refresh_caution(config, table));
  print_line(kBeyondAudit);
}

Json audit_json(const Audit& audit, const TableName& table, bool exact, const std::string& command) {
  return Json::object({{"schema", table.schema},
                       {"table", table.table},
                       {"rows", std::llround(audit.table_rows)},
                       {"expected_rows", std::llround(audit.expected_rows)},
                       {"exact", exact},
                       {"indexes", indexes_json(audit.indexes)},
                       {"misestimates", Json::array_of(audit.misestimates,
                                                       [](const Misestimate& each) {
                                                         return Json::object({{"subject", each.subject},
                                                                              {"estimated", each.estimated},
                                                                              {"actual", each.actual},
                                                                              {"q_error", each.q_error()},
                                                                              {"text", each.text}});
                                                       })},
                       {"not_judged", Json::array_of(audit.unjudged)},
                       {"columns", Json::array_of(audit.columns, [&](const ColumnAudit& column) {
                          return column_audit_json(column, audit, command);
                        })}});
}

Audit audit_or_explain(Server& server, const Config& config, const TableName& table, bool exact) {
  try {
    return audit_table(server, table, exact, config.policy_for(config.servers.front().name, table).most_scanned_bytes(),
                       choose_seed());
  } catch (const NotSampleable& obstacle) {
    throw Error(
        fmt::format("{} cannot be sampled cheaply, as {}; --exact scans it instead", table.text(), obstacle.what()));
  }
}

constexpr const char* kAskAdministrator = "; an administrator can run: ";

// The tables that could not be audited. Those that one set of grants would open are told of together.
class Omissions {
 public:
  void add(const TableName& table, const ServerError& error) {
    problems_.push_back(table.text() + " is left out: " + error.what());
    names_.push_back("the table " + table.text());
    if (error.kind() == ServerError::Kind::Denied) denied_.push_back(table);
    if (error.kind() != ServerError::Kind::Denied || denied_.size() == 1) print_notice(problems_.back());
  }

  // Returns the SQL.
  std::string report_denied(Server& server) const {
    if (denied_.empty()) return "";
    std::string remedy = server.setup->readiness({.watched = denied_}).reading_remedy();
    print_notice(fmt::format("This account may not audit {} table{}{}", denied_.size(), denied_.size() == 1 ? "" : "s",
                             remedy.empty() ? "; `histkeeper check` tests its rights" : kAskAdministrator + remedy));
    return remedy;
  }

  const Strings& problems() const { return problems_; }
  const Strings& names() const { return names_; }

 private:
  Strings problems_;
  Strings names_;
  std::vector<TableName> denied_;
};

void print_ranking(const std::vector<std::pair<TableName, Audit>>& audits) {
  TextTable ranking({"TABLE", "#ROWS", "#WORST", "#ESTIMATED", "#TRUE", "WORST PREDICATE"});
  ErrorLabels labels;
  for (const auto& [table, audit] : audits) {
    if (audit.worst_q_error() > audit.worst_column_error()) {
      const Misestimate& worst = audit.misestimates.front();
      ranking.add({table.text(), format_count(audit.table_rows), fmt::format("{:.1f}x", worst.q_error()),
                   format_count(worst.estimated), format_count(worst.actual), worst.subject});
      continue;
    }
    if (audit.columns.empty() || audit.columns.front().predicates.empty()) {
      ranking.add({table.text(), format_count(audit.table_rows), "", "", "", "nothing to judge"});
      continue;
    }
    const JudgedPredicate& worst = audit.columns.front().predicates.front();
    ranking.add({table.text(), format_count(audit.table_rows), labels.of(worst, 1),
                 format_count(worst.estimated * audit.expected_rows), format_count(worst.actual * audit.table_rows),
                 audit.columns.front().column + " " + worst.text});
  }
  ranking.print();
  labels.print_footnote();
}

int audit_many(const Arguments& arguments, const Config& config, Server& server, const std::vector<TableName>& tables) {
  // A first step should be small.
  constexpr size_t kTablesToStartWith = 3;
  std::vector<std::pair<TableName, Audit>> audits;
  Omissions omissions;
  for (const TableName& table : tables) {
    show_progress(fmt::format("auditing {} ({} of {})", table.text(), &table - tables.data() + 1, tables.size()));
    const auto failure =
        attempt_in_table([&] { audits.emplace_back(table, audit_or_explain(server, config, table, arguments.exact)); });
    if (failure) omissions.add(table, *failure);
  }
  show_progress("");
  const std::string missing_sql = omissions.report_denied(server);
  if (audits.empty()) return 1;
  std::ranges::stable_sort(audits, std::greater(), [](const auto& entry) { return entry.second.worst_q_error(); });
  std::vector<TableName> worst;
  Strings unjudged = omissions.names();
  for (const auto& [table, audit] : audits) {
    for (const std::string& subject : audit.unjudged) unjudged.push_back(subject + " of " + table.text());
    if (audit.worst_q_error() >= kWorthMending && audit.table_rows >= kRowsThatMatter &&
        worst.size() < kTablesToStartWith)
      worst.push_back(table);
  }
  const std::string next = worst.empty() ? "" : refresh_command(arguments, config, worst);
  if (arguments.json) {
    const auto table_json = [&](const auto& entry) {
      return audit_json(entry.second, entry.first, arguments.exact, refresh_command(arguments, config, {entry.first}));
    };
    print_json(Json::object({{"tables", Json::array_of(audits, table_json)},
                             {"problems", Json::array_of(omissions.problems())},
                             {"missing_sql", missing_sql},
                             {"next_step", next.empty() ? Json() : Json(next)}}));
    return 0;
  }
  print_ranking(audits);
  print_line();
  if (next.empty()) {
    print_line(fmt::format("In tables of {} rows or more, every estimate{}", format_count(kRowsThatMatter),
                           all_clear(server.indexes != nullptr, unjudged)));
  }
  print_line(kBeyondAudit);
  if (next.empty()) return 0;
  print_line(refresh_caution(config, worst.front()));
  const bool drops_password = !arguments.urls.empty() && config.servers.front().endpoint.password;
  print_line(fmt::format("Next, refresh the worst{}:", drops_password ? " (put the password back into the URL)" : ""));
  print_line("  " + next);
  return 0;
}

}  // namespace

int audit_command(const Arguments& arguments) {
  const Config config = configure_one_server(arguments);
  const auto server = connect_server(server_options(config.servers.front(), config), stop_on_signal());
  const std::vector<TableName> tables = chosen_tables(arguments, config.servers.front(), *server);
  if (const auto risk = server->workload->collation_risk(tables)) print_notice(risk->text + ".");
  if (tables.size() > 1 || (is_glob(arguments.target) && arguments.target != tables[0].text()))
    return audit_many(arguments, config, *server, tables);
  Audit audit;
  try {
    audit = audit_or_explain(*server, config, tables[0], arguments.exact);
  } catch (const ServerError& error) {
    const std::string remedy =
        error.kind() == ServerError::Kind::Denied ? server->setup->readiness({.watched = tables}).reading_remedy() : "";
    if (remedy.empty()) throw;
    throw ServerError(error.kind(), error.what() + (kAskAdministrator + remedy));
  }
  const std::string command = refresh_command(arguments, config, tables);
  arguments.json ? print_json(audit_json(audit, tables[0], arguments.exact, command))
                 : print_audit(audit, config, tables[0], arguments.exact, command);
  return 0;
}

}  // namespace histkeeper
