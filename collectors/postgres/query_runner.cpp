#include "collectors/postgres/query_runner.h"

#include <fmt/format.h>

#include "collectors/postgres/plan_reader.h"

namespace histkeeper {

void PostgresQueryRunner::privately(const std::function<void()>& work) {
  connection_.giving_way({}, Connection::Length::Long,
                         [&] { connection_.transaction(work, Connection::Ending::RollBack); });
}

// Only a volatile function can write, lock or signal. Of the server's own, a few merely give another answer each time.
std::map<std::string, std::string> PostgresQueryRunner::effects() {
  std::map<std::string, std::string> found;
  for (const Row& row : connection_.query(R"(
      WITH volatile AS (
        SELECT oid, proname, CASE WHEN proname ~ '^pg_(try_)?advisory' THEN 'takes or releases a named lock'
                                  WHEN proname IN ('nextval', 'setval') THEN 'advances a sequence'
                                  WHEN proname ~ '^pg_(notify|(cancel|terminate)_backend|reload_conf)$' THEN 'sends a signal'
                                  ELSE 'is declared VOLATILE, and so may write' END AS effect
        FROM pg_proc WHERE provolatile = 'v' AND prorettype NOT IN ('trigger'::regtype, 'tsm_handler'::regtype)
          AND NOT (pronamespace = 'pg_catalog'::regnamespace AND proname ~
            '^(random.*|clock_timestamp|timeofday|gen_random_uuid|uuidv[47]|array_(sample|shuffle)|pg_sleep.*|pg_.*_size)$'))
      SELECT proname, effect FROM volatile
      UNION ALL SELECT relname, format('calls %s, which %s', proname, effect)
      FROM pg_rewrite JOIN pg_class c ON c.oid = ev_class, regexp_matches(ev_action, ':funcid (\d+)', 'g') AS call, volatile f
      WHERE ev_class >= 16384 AND relkind = 'v' AND f.oid = call[1]::oid)"))
    found[lower(row.text(0))] = row.text(1);
  return found;
}

std::string PostgresQueryRunner::search_path_setting(const Strings& schemas) const {
  return "SET LOCAL search_path TO " + (schemas.empty() ? "DEFAULT" : connection_.identifiers(schemas));
}

void PostgresQueryRunner::define(const std::string& sql, const Strings& schemas) {
  const std::string own_path = connection_.query_row("SHOW search_path").text(0);
  connection_.query(fmt::format("{}; {}\nSET LOCAL search_path TO {}", search_path_setting(schemas), sql, own_path));
}

// The server plans the first five calls for their values, and may then go over to a generic plan.
std::string PostgresQueryRunner::prepare(const QueryText& text, Duration limit) {
  constexpr int kCustomPlans = 5;
  if (!text.is_prepared()) return text.sql;
  // A prepared statement outlives a rollback.
  if (!connection_.query("SELECT FROM pg_catalog.pg_prepared_statements WHERE name = 'histkeeper_query'").empty())
    connection_.query("DEALLOCATE histkeeper_query");
  connection_.query_verbatim(fmt::format("PREPARE histkeeper_query {} AS {}", text.parameter_types, text.sql), limit);
  const std::string call = "EXECUTE histkeeper_query (" + join(text.parameters, ", ") + ")";
  for (int i = 0; i < kCustomPlans; ++i) connection_.query_verbatim("EXPLAIN " + call, limit);
  return call;
}

bool PostgresQueryRunner::read_only(const TrialQuery& query, Duration limit,
                                    const std::function<void(const std::string&)>& work) {
  std::string settings = "SET LOCAL transaction_read_only = on; " + search_path_setting(query.schemas);
  for (const char* name :
       {"DateStyle", "TimeZone", "IntervalStyle", "jit", "max_parallel_workers_per_gather", "lock_timeout"})
    settings += fmt::format("; SET LOCAL {} TO DEFAULT", name);
  for (const auto& [name, value] : query.settings) settings += fmt::format("; SET LOCAL {} TO {}", name, value);
  settings += fmt::format("; SET LOCAL statement_timeout = {:.0f}", std::max(1.0, to_seconds(limit) * 1000));
  try {
    privately([&] {
      connection_.query(settings);
      work(prepare(query.text, limit));
    });
    return true;
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Timeout) throw;
    return false;
  }
}

std::optional<std::string> PostgresQueryRunner::explained(const TrialQuery& query, Duration limit,
                                                          const std::string& options) {
  Rows lines;
  if (!read_only(query, limit, [&](const std::string& sql) {
        lines = connection_.query_verbatim(fmt::format("EXPLAIN ({}) {}", options, sql), limit);
      }))
    return std::nullopt;
  return join(lines, "\n", [](const Row& line) { return line.text(0); });
}

// A setting that rules a step out shows in the plan even where the step stays.
std::optional<std::string> PostgresQueryRunner::plan(const TrialQuery& query, Duration limit) {
  const auto text = explained(query, limit, "COSTS OFF");
  Strings lines = split(text.value_or(""), '\n');
  std::erase_if(lines, [](const std::string& line) { return trim(line) == "Disabled: true"; });
  return text ? std::optional(join(lines, "\n")) : std::nullopt;
}

std::optional<Plan> PostgresQueryRunner::explain(const TrialQuery& query, Duration limit, Detail detail) {
  const auto answer =
      explained(query, limit, fmt::format("ANALYZE {}, VERBOSE, FORMAT JSON", detail == Detail::Actuals));
  return answer ? std::optional(read_postgres_plan(*answer, query.text)) : std::nullopt;
}

std::optional<double> PostgresQueryRunner::estimate(const TrialQuery& query, Duration limit) {
  const auto plan = explain(query, limit, Detail::Estimates);
  return plan ? plan->root.estimated_rows : std::nullopt;
}

std::optional<double> PostgresQueryRunner::work(const TrialQuery& query, Duration limit) {
  const auto answer = explained(query, limit, "ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON");
  return answer ? std::optional(blocks_in_plan(*answer)) : std::nullopt;
}

std::optional<QueryRun> PostgresQueryRunner::run(const TrialQuery& query, Duration limit) {
  QueryRun run;
  const bool in_time = read_only(query, limit, [&](const std::string& sql) {
    const Stopwatch running;
    connection_.run_verbatim(sql, limit, [&](Fields row) { run.answer.add(row); });
    run.took = running.elapsed();
  });
  return in_time ? std::optional(run) : std::nullopt;
}

std::optional<Row> PostgresQueryRunner::select(const TrialQuery& query, Duration limit) {
  Row row;
  return read_only(query, limit, [&](const std::string& sql) { row = connection_.query_row(sql); }) ? std::optional(row)
                                                                                                    : std::nullopt;
}

}  // namespace histkeeper
