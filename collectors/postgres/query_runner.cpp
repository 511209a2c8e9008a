#include "collectors/postgres/query_runner.h"

#include <fmt/format.h>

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

bool PostgresQueryRunner::read_only(const TrialQuery& query, Duration limit, const std::function<void()>& work) {
  std::string settings = fmt::format("SET LOCAL transaction_read_only = on; SET LOCAL statement_timeout = {:.0f}",
                                     std::max(1.0, to_seconds(limit) * 1000));
  for (const char* name : {"search_path", "DateStyle", "TimeZone", "IntervalStyle", "jit",
                           "max_parallel_workers_per_gather", "lock_timeout"})
    settings += fmt::format("; SET LOCAL {} TO DEFAULT", name);
  if (!query.schemas.empty()) settings += "; SET LOCAL search_path TO " + connection_.identifiers(query.schemas);
  try {
    privately([&] {
      connection_.query(settings);
      work();
    });
    return true;
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Timeout) throw;
    return false;
  }
}

std::optional<std::string> PostgresQueryRunner::plan(const TrialQuery& query, Duration limit) {
  Rows lines;
  if (!read_only(query, limit, [&] { lines = connection_.query("EXPLAIN (COSTS OFF) " + query.sql); }))
    return std::nullopt;
  return join(lines, "\n", [](const Row& line) { return line.text(0); });
}

std::optional<Duration> PostgresQueryRunner::run(const TrialQuery& query, Duration limit) {
  Duration took{};
  const bool in_time = read_only(query, limit, [&] {
    const Stopwatch running;
    connection_.run_verbatim(query.sql);
    took = running.elapsed();
  });
  return in_time ? std::optional(took) : std::nullopt;
}

}  // namespace histkeeper
