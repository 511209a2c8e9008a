#include "collectors/postgres/query_runner.h"

#include <fmt/format.h>

namespace histkeeper {

void PostgresQueryRunner::privately(const std::function<void()>& work) {
  connection_.transaction(work, Connection::Ending::RollBack);
}

bool PostgresQueryRunner::read_only(Duration limit, const std::function<void()>& work) {
  std::string settings = fmt::format("SET LOCAL transaction_read_only = on; SET LOCAL statement_timeout = {:.0f}",
                                     std::max(1.0, to_seconds(limit) * 1000));
  for (const char* name : {"search_path", "DateStyle", "TimeZone", "IntervalStyle", "jit",
                           "max_parallel_workers_per_gather", "lock_timeout"})
    settings += fmt::format("; SET LOCAL {} TO DEFAULT", name);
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
  if (!read_only(limit, [&] { lines = connection_.query("EXPLAIN (COSTS OFF) " + query.sql); })) return std::nullopt;
  return join(lines, "\n", [](const Row& line) { return line.text(0); });
}

std::optional<Duration> PostgresQueryRunner::run(const TrialQuery& query, Duration limit) {
  Duration took{};
  const bool in_time = read_only(limit, [&] {
    const Stopwatch running;
    connection_.run_verbatim(query.sql);
    took = running.elapsed();
  });
  return in_time ? std::optional(took) : std::nullopt;
}

}  // namespace histkeeper
