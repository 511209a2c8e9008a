#include "collectors/mysql_common/query_runner.h"

namespace histkeeper {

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

void CommonQueryRunner::connect(const std::string& schema, Duration limit) {
  // Only a new connection has no default schema.
  if (connection_ && limit == options_.query_timeout && (!schema.empty() || schema_.empty())) return;
  options_.query_timeout = limit;
  schema_.clear();
  connection_.reset();
  auto connection = std::make_unique<MySqlConnection>(options_, stop_);
  connection->borrow_helper(main_);
  // Backslashes keep their meaning, or the server might find a statement's end elsewhere than the reader did.
  connection->query(
      "SET sql_mode = REPLACE(@@global.sql_mode, 'NO_BACKSLASH_ESCAPES', 'NO_ENGINE_SUBSTITUTION'), sort_buffer_size "
      "= DEFAULT, max_sort_length = DEFAULT, wait_timeout = DEFAULT");
  connection->query("SET SESSION TRANSACTION READ ONLY");
  // A cached result would hide the plan's cost.
  if (connection->is_mariadb()) connection->query("SET query_cache_type = OFF");
  connection_ = std::move(connection);
}

bool CommonQueryRunner::read_only(const TrialQuery& query, Duration limit,
                                  const std::function<void(MySqlConnection&)>& work) {
  if (query.schemas.size() > 1) throw ServerError(ServerError::Kind::Statement, "it knows no search path");
  const Strings& given = query.schemas.empty() ? options_.schemas : query.schemas;
  const std::string schema = given.size() == 1 ? given[0] : options_.endpoint.database;
  connect(schema, limit);
  const Stopwatch started;
  try {
    if (!schema.empty()) connection_->query("USE " + connection_->identifier(schema_ = schema));
    connection_->giving_way(query.tables, Connection::Length::Long, [&] { work(*connection_); });
    const bool in_time = started.elapsed() < limit;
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
