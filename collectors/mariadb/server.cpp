#include "collectors/mariadb/server.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mariadb/column_stats.h"
#include "collectors/mysql_common/definitions.h"
#include "sql/files.h"

namespace histkeeper {
namespace {

constexpr int kFirstWithJsonHistograms = 100800;
constexpr size_t kMaxHistSize = 255;

bool holds_text(const Column& column) { return !column.charset.empty() && column.charset != "binary"; }

}  // namespace

MariaDbServer::MariaDbServer(std::unique_ptr<FamilyConnection> connection)
    : FamilyServer(std::move(connection)), version_(FamilyServer::connection().version_number()) {}

std::map<std::string, std::string> MariaDbServer::histogram_marks(const TableInfo& table) {
  std::map<std::string, std::string> marks;
  for (const Row& row : connection().query("SELECT column_name, MD5(CONCAT_WS(' ', nulls_ratio, avg_frequency, "
                                           "histogram)) FROM mysql.column_stats WHERE nulls_ratio IS NOT NULL AND " +
                                           names_table(connection(), table.name, "db_name"))) {
    marks[row.text(0)] = row.text(1);
  }
  return marks;
}

std::optional<InstalledHistogram> MariaDbServer::read_histogram(const TableInfo& table, const Column& column) {
  const auto as_text = [&](const std::string& name) {
    return holds_text(column) ? fmt::format("CONVERT({} USING {})", name, connection().identifier(column.charset))
                              : name;
  };
  const Rows rows = connection().query(
      fmt::format("SELECT {}, {}, nulls_ratio, avg_length, avg_frequency, hist_type, histogram FROM mysql.column_stats "
                  "WHERE {} AND column_name = {}",
                  as_text("min_value"), as_text("max_value"), names_table(connection(), table.name, "db_name"),
                  connection().literal(column.name)));
  if (rows.empty() || !rows[0].cells[2]) return std::nullopt;
  const Row& row = rows[0];
  const ColumnStats stats{row.cells[0],  row.cells[1], row.number(2), row.number(3),
                          row.number(4), row.text(5),  row.text(6)};
  InstalledHistogram installed{from_column_stats(stats, column, table.rows, ranker(column)), serialize(stats)};
  to_utc(installed.histogram, column);
  return installed;
}

std::string MariaDbServer::loading_obstacle() const {
  return version_ >= kFirstWithJsonHistograms ? "" : "MariaDB takes JSON histograms only from 10.8 on";
}

void MariaDbServer::with_binary_log(bool replicate, const std::function<void()>& write) {
  FamilyConnection& sql = connection();
  const Row binlog = sql.query_row("SELECT @@log_bin, @@binlog_format");
  const bool unlogged = binlog.flag(0) && !replicate;
  // As a row event, a REPLACE would stop a replica that lacks the old row. As a statement it cannot.
  if (binlog.flag(0) && binlog.text(1) == "ROW")
    sql.try_query("SET binlog_format = 'MIXED'", {ServerError::Kind::Denied, ServerError::Kind::Statement});
  if (unlogged) sql.query("SET sql_log_bin = 0");
  const auto restore = [&] {
    if (unlogged) sql.query("SET sql_log_bin = 1");
  };
  try {
    write();
  } catch (const ServerError& error) {
    if (!error.ends_connection()) restore();
    throw;
  }
  restore();
}

void MariaDbServer::write_statistics(const Strings& statements, bool replicate) {
  with_binary_log(replicate, [&] {
    for (const std::string& statement : statements) connection().query(statement);
  });
}

void MariaDbServer::load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                         const LoadOptions& options) {
  FamilyConnection& sql = connection();
  Histogram local = histogram.histogram;
  to_server_zone(local, column);
  const ColumnStats stats = is_engine_form_of(histogram.engine_form, "MariaDB")
                                ? deserialize_column_stats(histogram.engine_form)
                                : to_column_stats(local, column, options.table_rows);
  const auto extreme = [&](const std::optional<std::string>& value) -> std::string {
    if (!value) return "NULL";
    if (!holds_text(column)) return "X'" + to_hex(*value) + "'";
    return fmt::format("CAST(CONVERT({} USING {}) AS BINARY)", sql.literal(*value), sql.identifier(column.charset));
  };
  const bool has_histogram = !stats.hist_type.empty();
  const size_t size =
      std::min(stats.hist_type == "JSON_HB" ? local.buckets.size() : stats.histogram.size(), kMaxHistSize);
  Strings statements = {
      fmt::format("REPLACE INTO mysql.column_stats (db_name, table_name, column_name, min_value, max_value, "
                  "nulls_ratio, avg_length,"
                  " avg_frequency, hist_size, hist_type, histogram) VALUES ({}, {}, {}, {}, {}, {}, {}, {}, {}, {})",
                  sql.literals({table.name.schema, table.name.table}), sql.literal(column.name),
                  extreme(stats.min_value), extreme(stats.max_value), stats.nulls_ratio, stats.avg_length,
                  stats.avg_frequency > 0 ? fmt::format("{}", stats.avg_frequency) : "NULL", size,
                  has_histogram ? sql.literal(stats.hist_type) : "NULL",
                  has_histogram ? "X'" + to_hex(stats.histogram) + "'" : "NULL")};
  // A row in table_stats freezes the optimizer's row count. None is created, and one that exists is kept current.
  const std::string outdated =
      fmt::format("{} AND cardinality <> {:.0f}", names_table(sql, table.name, "db_name"), options.table_rows);
  if (options.table_rows > 0 && !sql.query("SELECT 1 FROM mysql.table_stats WHERE " + outdated).empty()) {
    statements.push_back(
        fmt::format("UPDATE mysql.table_stats SET cardinality = {:.0f} WHERE {}", options.table_rows, outdated));
  }
  write_statistics(statements, options.replicate);
}

void MariaDbServer::unload(const TableInfo& table, const Column& column, const LoadOptions& options) {
  write_statistics({fmt::format("DELETE FROM mysql.column_stats WHERE {} AND column_name = {}",
                                names_table(connection(), table.name, "db_name"), connection().literal(column.name))},
                   options.replicate);
}

// Always LOCAL: a replica would ignore the settings and read every row, with its applier stalled. Replicas get the
// resulting rows instead.
std::map<std::string, std::string> MariaDbServer::analyze(const TableInfo& table, const Columns& columns,
                                                          const LoadOptions& options) {
  FamilyConnection& sql = connection();
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  const std::string key = sql.literals({table.name.schema, table.name.table});
  const std::string own_row = "mysql.table_stats WHERE " + names_table(sql, table.name, "db_name");
  const bool had_row_count = !sql.query("SELECT 1 FROM " + own_row + " AND cardinality IS NOT NULL").empty();
  const bool logged = reaches_replicas(options);
  if (logged) {
    // A row event for a row that only ANALYZE has made would stop a replica, so blank rows go ahead of it.
    write_statistics(
        {"INSERT IGNORE INTO mysql.table_stats (db_name, table_name) VALUES (" + key + ")",
         "INSERT IGNORE INTO mysql.column_stats (db_name, table_name, column_name) VALUES " +
             join(names, ", ",
                  [&](const std::string& name) { return fmt::format("({}, {})", key, sql.literal(name)); })},
        true);
  }
  const int buckets = std::min(options.buckets, static_cast<int>(kMaxHistSize) - 1);
  const std::string statement =
      has_admin_routine("analyze_columns")
          ? fmt::format("CALL histkeeper_admin.analyze_columns({}, {}, {})", key,
                        sql.literal(Json::array_of(names).dump()), buckets)
          : fmt::format(
                "SET STATEMENT analyze_sample_percentage = 0, histogram_size = {}{} FOR ANALYZE LOCAL TABLE {} "
                "PERSISTENT FOR COLUMNS ({}) INDEXES ()",
                buckets, version_ >= kFirstWithJsonHistograms ? ", histogram_type = JSON_HB" : "",
                sql.qualified(table.name), sql.identifiers(names));
  Strings errors;
  if (had_row_count) {
    errors = run_analyze(statement, table.name, true);
  } else {
    // One statement, so that the server removes the row count even if histkeeper dies meanwhile.
    const std::string forget_row_count = "DELETE FROM " + own_row;
    with_binary_log(options.replicate, [&] {
      try {
        errors =
            run_analyze(fmt::format("BEGIN NOT ATOMIC {}; {}; END", statement, forget_row_count), table.name, true);
      } catch (const ServerError& error) {
        if (!error.ends_connection()) sql.query(forget_row_count);
        throw;
      }
    });
  }
  if (!errors.empty()) throw ServerError(ServerError::Kind::Statement, join(errors, " "));
  for (const Column* column : logged ? columns : Columns{}) {
    const auto result = read_histogram(table, *column);
    unload(table, *column, options);  // or an unchanged row would not be logged
    if (result) load(table, *column, *result, options);
  }
  return {};
}

// A flush that waits makes every other client wait behind it, so it gets 50 ms. It is LOCAL because a replica would
// run it with no limit.
bool MariaDbServer::flush(const TableName& table) {
  return connection()
      .try_query("SET STATEMENT max_statement_time = 0.05 FOR FLUSH LOCAL TABLES " + connection().qualified(table),
                 {ServerError::Kind::Timeout, ServerError::Kind::Busy})
      .has_value();
}

void MariaDbServer::add_engine_rights(const std::vector<TableName>& refreshed, std::vector<Right>& rights) {
  const std::string to = " TO " + account() + ";";
  const auto runs = [&](const std::string& statement) {
    return connection().try_query(statement, {ServerError::Kind::Denied}).has_value();
  };
  rights.push_back({"notice counter restarts", may_run("SELECT * FROM mysql.innodb_table_stats"),
                    "GRANT SELECT ON mysql.innodb_table_stats" + to});
  rights.push_back({"recognize a replica", runs("SHOW ALL SLAVES STATUS"), "GRANT SLAVE MONITOR ON *.*" + to});
  rights.push_back(
      {"read histograms", may_run("SELECT * FROM mysql.column_stats"), "GRANT SELECT ON mysql.column_stats" + to});
  if (refreshed.empty()) return;
  rights.push_back(
      {"have the optimizer use histograms",
       connection()
           .query_row(
               "SELECT @@global.use_stat_tables <> 'NEVER' AND @@global.optimizer_use_condition_selectivity >= 4")
           .flag(0),
       "SET GLOBAL use_stat_tables = PREFERABLY_FOR_QUERIES, optimizer_use_condition_selectivity = 4;"});
  rights.push_back({"load histograms", may_run("REPLACE INTO mysql.column_stats () VALUES ()"),
                    "GRANT INSERT, DELETE ON mysql.column_stats" + to});
  rights.push_back({"keep the optimizer's row counts current",
                    may_run("UPDATE mysql.table_stats SET cardinality = cardinality") &&
                        may_run("REPLACE INTO mysql.table_stats () VALUES ()"),
                    "GRANT SELECT, INSERT, UPDATE, DELETE ON mysql.table_stats" + to});
  rights.push_back(
      {"make the optimizer reread histograms",
       runs("FLUSH LOCAL TABLES " + connection().qualified({connection().options().stats_schema, "no such table"})),
       "GRANT RELOAD ON *.*" + to});
  rights.push_back(analyze_right("run ANALYZE where sampling is not possible", refreshed, "analyze_columns",
                                 sql_file("setup/mariadb.sql")));
}

}  // namespace histkeeper
