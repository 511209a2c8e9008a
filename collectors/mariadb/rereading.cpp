#include "collectors/mariadb/rereading.h"

#include <fmt/format.h>
#include <cmath>

#include "collectors/mysql_common/definitions.h"
#include "collectors/sampler.h"

namespace histkeeper {
namespace {

// A flush that waits makes every other client wait behind it, so it gets 50 ms.
constexpr Duration kBriefWait = std::chrono::milliseconds(50);

// It is LOCAL because a replica would run it with no limit.
std::string flush_sql(MySqlConnection& connection, const TableName& table) {
  return "FLUSH LOCAL TABLES " + connection.qualified(table);
}

// The server ignores max_statement_time inside a compound statement, so the result must not be put into one.
std::string limited(const std::string& statement, Duration limit, Duration lock_wait) {
  return fmt::format("SET STATEMENT max_statement_time = {:.3f}, lock_wait_timeout = {:.0f} FOR {}", to_seconds(limit),
                     std::ceil(to_seconds(lock_wait)), statement);
}

bool succeeds(MySqlConnection& connection, const std::string& flush) {
  return connection.try_query(flush, {ServerError::Kind::Timeout, ServerError::Kind::Busy}).has_value();
}

bool flush_at_once(MySqlConnection& connection, const TableName& table) {
  return succeeds(connection, limited(flush_sql(connection, table), kBriefWait, {}));
}

// A flush that waits behind an online ALTER deadlocks with it, and the server may abort the ALTER. So it does not wait
// while one runs. The look and the flush are one statement, which leaves next to no time for one to start between them.
bool flush_within(MySqlConnection& connection, const TableName& table, Duration limit) {
  if (flush_at_once(connection, table)) return true;
  const std::string altering = fmt::format(
      "SELECT 1 FROM information_schema.processlist WHERE id <> CONNECTION_ID() AND LOCATE(LOWER({}), LOWER(info)) > 0 "
      "AND info REGEXP '(?is)(alter|optimize|repair)[[:space:]/].*table|(create|drop)[[:space:]/].*index'",
      connection.literal(replace_all(table.table, "`", "``")));
  const std::string look_and_flush = fmt::format(
      "BEGIN NOT ATOMIC IF EXISTS ({0}) THEN SET STATEMENT lock_wait_timeout = 0 FOR {1}; ELSE {1}; END IF; END",
      altering, flush_sql(connection, table));
  return succeeds(connection, limited(look_and_flush, limit, limit));
}

bool flush_at_free_moment(MySqlConnection& connection, const TableName& table) {
  if (flush_within(connection, table, kBriefWait)) return true;
  for (int i = 0; i < kLooksForFreeMoment && connection.pause(kPauseBetweenLooks); ++i) {
    if (flush_at_once(connection, table)) return true;
  }
  return false;
}

Obstacle analyze_obstacle(MySqlConnection& connection, const TableName& name, const FlushOptions& options) {
  if (!connection.mariadb_traits().analyzes_open_tables) return "this version rereads them only after a flush";
  TableInfo table{.name = name};
  read_table_size(connection, table);
  if (table.kind != "InnoDB") return "an ANALYZE would lock it, as it is not InnoDB's";
  if (table.fixed_by) return fmt::format("an ANALYZE would overwrite the figures that {} keeps", *table.fixed_by);
  if (!may_scan(table, options.most_scanned_bytes)) return "an ANALYZE would scan more than max_scan_mb";
  return std::nullopt;
}

// In a read-only session it writes no row count to mysql.table_stats, which the optimizer would keep for good.
bool analyze_no_column(Session& session, const TableName& table) {
  MySqlConnection& sql = session.connection;
  // The routine leaves a null out of its list of columns.
  const std::string statement =
      session.routines.has("analyze_columns")
          ? fmt::format("CALL histkeeper_admin.analyze_columns({}, '[null]', 1)",
                        sql.literals({table.schema, table.table}))
          : fmt::format("ANALYZE LOCAL TABLE {} PERSISTENT FOR COLUMNS () INDEXES ()", sql.qualified(table));
  sql.query("SET SESSION TRANSACTION READ ONLY");
  bool is_done = false;
  try {
    is_done = session.run_analyze(statement, table, true).empty();
  } catch (const ServerError& error) {
    if (error.ends_connection()) throw;
  }
  sql.query("SET SESSION TRANSACTION READ WRITE");
  return is_done;
}

}  // namespace

bool make_optimizer_reread(Session& session, const TableName& table, const FlushOptions& options) {
  MySqlConnection& connection = session.connection;
  if (flush_at_free_moment(connection, table)) return true;
  if (!analyze_obstacle(connection, table, options) && analyze_no_column(session, table)) return true;
  const Duration limit = std::min(options.stall.allowed, connection.options().query_timeout);
  return limit > kBriefWait && options.stall.slow_call < limit && flush_within(connection, table, limit);
}

Obstacle rereading_obstacle(Session& session, const TableName& table, const FlushOptions& options) {
  const Obstacle obstacle = analyze_obstacle(session.connection, table, options);
  if (!obstacle || flush_at_free_moment(session.connection, table)) return std::nullopt;
  return "the table is never free for a flush, and " + *obstacle;
}

}  // namespace histkeeper
