#include "collectors/mysql_common/query_runner.h"

namespace histkeeper {

bool CommonQueryRunner::read_only(const TrialQuery& query, Duration limit,
                                  const std::function<void(MySqlConnection&)>& work) {
  if (!connection_ || limit != options_.query_timeout) {
    options_.query_timeout = limit;
    connection_ = std::make_unique<MySqlConnection>(options_, stop_);
    // Backslashes keep their meaning, or the server might find a statement's end elsewhere than the reader did.
    connection_->query(
        "SET sql_mode = REPLACE(@@global.sql_mode, 'NO_BACKSLASH_ESCAPES', 'NO_ENGINE_SUBSTITUTION'), sort_buffer_size "
        "= DEFAULT, max_sort_length = DEFAULT, wait_timeout = DEFAULT");
    connection_->query("SET SESSION TRANSACTION READ ONLY");
    // A cached result would hide the plan's cost.
    if (connection_->is_mariadb()) connection_->query("SET query_cache_type = OFF");
  }
  const Stopwatch started;
  try {
    const std::string& schema =
        query.schema.empty() && options_.schemas.size() == 1 ? options_.schemas[0] : query.schema;
    const std::string& named = schema.empty() ? options_.endpoint.database : schema;
    if (!named.empty()) connection_->query("USE " + connection_->identifier(named));
    work(*connection_);
    return started.elapsed() < limit;
  } catch (const ServerError& error) {
    if (error.ends_connection()) connection_.reset();
    if (started.elapsed() < limit || stop_.requested()) throw;
    return false;
  }
}

std::optional<std::string> CommonQueryRunner::plan(const TrialQuery& query, Duration limit) {
  std::string steps;
  const bool in_time = read_only(query, limit, [&](MySqlConnection& connection) {
    for (const Row& row :
         connection.query((connection.is_mariadb() ? "EXPLAIN " : "EXPLAIN FORMAT=TRADITIONAL ") + query.sql)) {
      for (const char* field : {"id", "select_type", "table", "type", "key", "key_len", "ref", "Extra"})
        steps += row.text(connection.field_index(field)) + "\t";
    }
  });
  // MariaDB puts its estimate into the note on a filter of row ids.
  for (size_t end = 0; (end = steps.find("%)")) != std::string::npos;) {
    const size_t begin = steps.find_last_not_of("0123456789", end - 1) + 1;
    steps.erase(begin, end + 1 - begin);
  }
  return in_time ? std::optional(steps) : std::nullopt;
}

std::optional<Duration> CommonQueryRunner::run(const TrialQuery& query, Duration limit) {
  Duration took{};
  const bool in_time = read_only(query, limit, [&](MySqlConnection& connection) {
    const Stopwatch running;
    connection.run_verbatim(query.sql);
    took = running.elapsed();
  });
  return in_time ? std::optional(took) : std::nullopt;
}

}  // namespace histkeeper
