#include "collectors/mysql_common/query_runner.h"

#include <fmt/format.h>

#include "collectors/mysql_common/client_collation.h"
#include "collectors/mysql_common/workload.h"

namespace histkeeper {
namespace {

// The rewritten query has the tables of views too, each as `schema`.`table` and then its alias, if it has one.
std::map<std::string, TableName> tables_by_alias(const std::string& rewritten) {
  const Lexemes words = without_comments(lex(rewritten, kMySqlDialect));
  std::map<std::string, TableName> tables;
  const auto is_name = [&](size_t i) { return i < words.size() && words[i].kind == Lexeme::Kind::QuotedName; };
  for (size_t i = 1, lead = 0; i + 2 < words.size(); ++i) {
    if (!words[i - 1].is("(")) lead = i - 1;
    if (!words[lead].is_any({"from", "join", "straight_join"}) || !is_name(i) || !words[i + 1].is(".") ||
        !is_name(i + 2))
      continue;
    const size_t alias = i + 4 < words.size() && words[i + 3].is("partition") ? closing_of(words, i + 4) + 1 : i + 3;
    const TableName table{words[i].text, words[i + 2].text};
    // An alias that stands for two tables tells nothing.
    const auto [known, is_new] = tables.emplace(is_name(alias) ? words[alias].text : table.table, table);
    if (!is_new && known->second != table) known->second = {};
  }
  return tables;
}

void name_tables(PlanStep& step, const std::map<std::string, TableName>& tables) {
  if (tables.contains(step.alias)) step.table = tables.at(step.alias);
  for (PlanStep& input : step.inputs) name_tables(input, tables);
}

}  // namespace

std::map<std::string, std::string> CommonQueryRunner::effects() {
  std::map<std::string, std::string> found;
  for (const char* name :
       {"get_lock", "release_lock", "release_all_locks", "service_get_read_locks", "service_get_write_locks"})
    found[name] = "takes or releases a named lock";
  for (const char* name : {"nextval", "setval"}) found[name] = "advances a sequence";
  for (const Row& row : main_.query("SELECT routine_name FROM information_schema.routines WHERE routine_type = "
                                    "'FUNCTION' AND sql_data_access = 'MODIFIES SQL DATA'"))
    found[lower(row.text(0))] = "is declared as MODIFIES SQL DATA";
  return found;
}

void CommonQueryRunner::connect(const std::string& schema) {
  // Only a new connection has no default schema.
  if (connection_ && (!schema.empty() || schema_.empty())) return;
  schema_.clear();
  connection_.reset();
  auto connection = std::make_unique<MySqlConnection>(main_.options(), stop_);
  connection->borrow_helper(main_);
  // Backslashes keep their meaning, or the server might find a statement's end elsewhere than the reader did.
  connection->query(
      "SET sql_mode = REPLACE(@@global.sql_mode, 'NO_BACKSLASH_ESCAPES', 'NO_ENGINE_SUBSTITUTION'), sort_buffer_size "
      "= DEFAULT, max_sort_length = DEFAULT, wait_timeout = DEFAULT");
  connection->query("SET SESSION TRANSACTION READ ONLY");
  // A cached result would hide the plan's cost.
  if (connection->flavor().has_query_cache) connection->query("SET query_cache_type = OFF");
  connection_ = std::move(connection);
  if (!collation_.empty()) return;
  const Row own = connection_->query_row(
      "SELECT @@collation_connection, IF(@@global.character_set_connection = 'utf8mb4', @@global.collation_connection, "
      "@@collation_connection)");
  collation_ = usual_client_collation(main_).value_or(own.text(depends_on_collation(main_) ? 1 : 0));
}

// The name tells the guard that the statement is not the application's.
std::string CommonQueryRunner::prepare(const QueryText& text, const std::string& prefix) {
  if (!text.is_prepared()) return prefix + text.sql;
  Strings variables;
  Strings assignments;
  for (const std::string& value : text.parameters) {
    variables.push_back(fmt::format("@histkeeper_{}", variables.size()));
    assignments.push_back(variables.back() + " = " + value);
  }
  connection_->query("SET " + join(assignments, ", "));
  connection_->query("PREPARE histkeeper_query FROM " + connection_->literal(prefix + text.sql));
  return "EXECUTE histkeeper_query USING " + join(variables, ", ");
}

bool CommonQueryRunner::read_only(const TrialQuery& query, const std::string& prefix, Duration limit,
                                  const std::function<void(const std::string&)>& work) {
  if (query.schemas.size() > 1) throw ServerError(ServerError::Kind::Statement, "it knows no search path");
  const ServerOptions& options = main_.options();
  const Strings& given = query.schemas.empty() ? options.schemas : query.schemas;
  const std::string schema = given.size() == 1 ? given[0] : options.endpoint.database;
  connect(schema);
  std::string settings = fmt::format("SET {}, collation_connection = {}", connection_->timeout_setting(limit),
                                     connection_->literal(collation_));
  std::string defaults = "SET " + connection_->timeout_setting(options.query_timeout);
  for (const auto& [name, value] : query.settings) {
    settings += fmt::format(", {} = {}", name, value);
    defaults += fmt::format(", {} = DEFAULT", name);
  }
  const Stopwatch started;
  try {
    if (!schema.empty()) connection_->use(schema_ = schema);
    connection_->query(settings);
    connection_->giving_way(query.tables, Connection::Length::Long, [&] { work(prepare(query.text, prefix)); });
    const bool in_time = started.elapsed() < limit;
    connection_->query(defaults);
    // A stored function may have taken one without saying so.
    connection_->query("DO RELEASE_ALL_LOCKS()");
    return in_time;
  } catch (const ServerError&) {
    connection_.reset();
    if (started.elapsed() < limit || stop_.requested()) throw;
    return false;
  }
}

std::optional<std::string> CommonQueryRunner::plan(const TrialQuery& query, Duration limit) {
  std::string steps;
  const bool in_time = read_only(query, format_.tabular, limit, [&](const std::string& sql) {
    for (const Row& row : connection_->query_verbatim(sql, limit)) {
      for (const char* field : {"id", "select_type", "table", "type", "key", "key_len", "ref", "Extra"})
        steps += row.text(connection_->field_index(field)) + "\t";
    }
  });
  // MariaDB puts its estimate into the note on a filter of row ids.
  for (size_t end = 0; (end = steps.find("%)")) != std::string::npos;) {
    const size_t begin = steps.find_last_not_of("0123456789", end - 1) + 1;
    steps.erase(begin, end + 1 - begin);
  }
  return in_time ? std::optional(steps) : std::nullopt;
}

std::optional<Plan> CommonQueryRunner::explain(const TrialQuery& query, Duration limit, Detail detail) {
  constexpr int64_t kRewrittenQueryNote = 1003;
  TrialQuery plain = query;
  plain.text = {query.text.inlined(kMySqlDialect)};
  std::string rewritten;
  std::string answer;
  const auto read_note = [&](const std::string& sql) {
    connection_->query_verbatim(sql, limit);
    for (const Row& note : connection_->query("SHOW WARNINGS")) {
      if (note.integer(1) == kRewrittenQueryNote) rewritten = valid_utf8(note.text(2));
    }
  };
  const auto read_answer = [&](const std::string& sql) {
    answer = valid_utf8(connection_->query_verbatim(sql, limit).at(0).text(0));
  };
  if (!read_only(plain, format_.tabular, limit, read_note) ||
      !read_only(query, detail == Detail::Actuals ? format_.analyzed : format_.estimated, limit, read_answer))
    return std::nullopt;
  Plan plan = format_.read(answer, rewritten);
  plan.is_analyzed = detail == Detail::Actuals;
  name_tables(plan.root, tables_by_alias(rewritten));
  return plan;
}

std::optional<double> CommonQueryRunner::estimate(const TrialQuery& query, Duration limit) {
  double rows = 0;
  const bool in_time = read_only(query, format_.tabular, limit, [&](const std::string& sql) {
    const Row step = connection_->query_verbatim(sql, limit).at(0);
    rows = step.number(connection_->field_index("rows")) * step.number(connection_->field_index("filtered")) / 100;
  });
  return in_time ? std::optional(rows) : std::nullopt;
}

double CommonQueryRunner::rows_read() {
  double rows = 0;
  for (const Row& row : connection_->query(R"(SHOW SESSION STATUS LIKE 'Handler\_read%')")) rows += row.number(1);
  return rows;
}

double CommonQueryRunner::cpu_seconds() {
  using Kind = ServerError::Kind;
  const auto rows = may_tell_cpu_
                        ? connection_->try_query(format_.cpu_query, {Kind::Denied, Kind::Missing, Kind::Statement})
                        : std::nullopt;
  may_tell_cpu_ = rows && !rows->empty();
  return may_tell_cpu_ ? rows->front().number(rows->front().cells.size() - 1) : 0;
}

std::optional<double> CommonQueryRunner::work(const TrialQuery& query, Duration limit) {
  double rows = 0;
  const bool in_time = read_only(query, "", limit, [&](const std::string& sql) {
    const double before = rows_read();
    connection_->run_verbatim(sql, limit, [](Fields /*row*/) {});
    rows = rows_read() - before;
  });
  return in_time ? std::optional(rows) : std::nullopt;
}

std::optional<QueryRun> CommonQueryRunner::run(const TrialQuery& query, Duration limit) {
  QueryRun run;
  const bool in_time = read_only(query, "", limit, [&](const std::string& sql) {
    const double before = cpu_seconds();
    const Stopwatch running;
    connection_->run_verbatim(sql, limit, [&](Fields row) { run.answer.add(row); });
    run.took = running.elapsed();
    run.cpu_seconds = std::max(0.0, cpu_seconds() - before);
  });
  return in_time ? std::optional(run) : std::nullopt;
}

std::optional<Row> CommonQueryRunner::select(const TrialQuery& query, Duration limit) {
  Row row;
  return read_only(query, "", limit, [&](const std::string& sql) { row = connection_->query_row(sql); })
             ? std::optional(row)
             : std::nullopt;
}

}  // namespace histkeeper
