#include "collectors/mariadb/statistics.h"

#include <fmt/format.h>

#include "collectors/mariadb/rereading.h"
#include "collectors/mariadb/statistics_tables.h"
#include "collectors/mysql_common/definitions.h"
#include "collectors/mysql_common/values.h"

namespace histkeeper {
namespace {

constexpr size_t kMaxHistSize = 255;

bool holds_text(const Column& column) { return !column.charset.empty() && column.charset != "binary"; }

}  // namespace

StatisticsTraits MariaDbStatistics::traits() const {
  const Obstacle obstacle =
      connection().mariadb_traits().loads_histograms ? Obstacle() : "MariaDB takes JSON histograms only from 10.8 on";
  return {.loading_obstacle = obstacle,
          .sampling_obstacle = obstacle,
          .needs_flush = true,
          .prefers_indexes = true,
          .analyze_reads_all = true};
}

std::map<std::string, std::string> MariaDbStatistics::fingerprints(const TableInfo& table) {
  std::map<std::string, std::string> found;
  for (const Row& row : connection().query("SELECT column_name, MD5(CONCAT_WS(' ', nulls_ratio, avg_frequency, "
                                           "histogram)) FROM mysql.column_stats WHERE nulls_ratio IS NOT NULL AND " +
                                           names_table(connection(), table.name, "db_name"))) {
    found[row.text(0)] = row.text(1);
  }
  return found;
}

std::optional<InstalledHistogram> MariaDbStatistics::read(const TableInfo& table, const Column& column) {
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
  InstalledHistogram installed{from_column_stats(stats, column, table.rows, catalog().ranker(column)),
                               serialize(stats)};
  to_utc(connection(), installed.histogram, column);
  return installed;
}

std::string MariaDbStatistics::engine_form(const SampledColumn& sampled, const Histogram& histogram) {
  if (sampled.column.type.data_type != DataType::String || histogram.singleton) return "";
  return serialize(to_column_stats(finer_histogram(sampled, histogram), sampled.column, sampled.layout.table_rows));
}

ColumnStats MariaDbStatistics::row_for(const InstalledHistogram& installed, const Column& column,
                                       const LoadOptions& options) {
  if (is_engine_form_of(installed.engine_form, "MariaDB")) return deserialize_column_stats(installed.engine_form);
  Histogram local = installed.histogram;
  to_server_zone(connection(), local, column);
  return to_column_stats(local, column, options.table_rows);
}

bool MariaDbStatistics::holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                              const LoadOptions& options) {
  const auto found = read(table, column);
  return found &&
         deserialize_column_stats(found->engine_form).histogram == row_for(histogram, column, options).histogram;
}

bool MariaDbStatistics::is_signed(const InstalledHistogram& histogram) const {
  return is_engine_form_of(histogram.engine_form, "MariaDB") &&
         is_made_by_histkeeper(deserialize_column_stats(histogram.engine_form));
}

Obstacle MariaDbStatistics::load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                                 const LoadOptions& options) {
  MySqlConnection& sql = connection();
  const ColumnStats stats = row_for(histogram, column, options);
  const auto extreme = [&](const std::optional<std::string>& value) -> std::string {
    if (!value) return "NULL";
    if (!holds_text(column)) return "X'" + to_hex(*value) + "'";
    return fmt::format("CAST(CONVERT({} USING {}) AS BINARY)", sql.literal(*value), sql.identifier(column.charset));
  };
  const bool has_histogram = !stats.hist_type.empty();
  const size_t size = std::min(stats.hist_type == "JSON_HB" && !stats.histogram.empty()
                                   ? Json::parse(valid_utf8(stats.histogram)).at("histogram_hb").items().size()
                                   : stats.histogram.size(),
                               kMaxHistSize);
  const Strings statements = {
      fmt::format("REPLACE INTO `mysql`.`column_stats` (`db_name`, `table_name`, `column_name`, `min_value`, "
                  "`max_value`, `nulls_ratio`, `avg_length`, `avg_frequency`, `hist_size`, `hist_type`, `histogram`) "
                  "VALUES ({}, {}, {}, {}, {}, {}, {}, {}, {}, {})",
                  sql.literals({table.name.schema, table.name.table}), sql.literal(column.name),
                  extreme(stats.min_value), extreme(stats.max_value), stats.nulls_ratio, stats.avg_length,
                  stats.avg_frequency > 0 ? fmt::format("{}", stats.avg_frequency) : "NULL", size,
                  has_histogram ? sql.literal(stats.hist_type) : "NULL",
                  has_histogram ? "X'" + to_hex(stats.histogram) + "'" : "NULL")};
  write_statistics(session(), table.name, statements, options.replicate);
  return std::nullopt;
}

void MariaDbStatistics::unload(const TableInfo& table, const Column& column, const LoadOptions& options) {
  write_statistics(session(), table.name,
                   {fmt::format("DELETE FROM `mysql`.`column_stats` WHERE {} AND `column_name` = {}",
                                names_table(connection(), table.name, "db_name"), connection().literal(column.name))},
                   options.replicate);
}

// Always LOCAL: a replica would ignore the settings and read every row, with its applier stalled. Replicas get the
// resulting rows instead.
std::map<std::string, std::string> MariaDbStatistics::analyze(const TableInfo& table, const Columns& columns,
                                                              const LoadOptions& options) {
  if (table.fixed_by) {
    throw ServerError(ServerError::Kind::Denied,
                      fmt::format("it needs the server's own ANALYZE, which would overwrite the figures that {} keeps; "
                                  "exclude the table, or set STATS_AUTO_RECALC=1 on it",
                                  *table.fixed_by));
  }
  MySqlConnection& sql = connection();
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  const std::string key = sql.literals({table.name.schema, table.name.table});
  const std::string own_row = "`mysql`.`table_stats` WHERE " + names_table(sql, table.name, "db_name");
  const bool had_row_count = !sql.query("SELECT 1 FROM " + own_row + " AND cardinality IS NOT NULL").empty();
  const bool logged = reaches_replicas(options);
  if (logged) {
    // A row event for a row that only ANALYZE has made would stop a replica, so blank rows go ahead of it.
    write_statistics(
        session(), table.name,
        {"INSERT IGNORE INTO `mysql`.`table_stats` (`db_name`, `table_name`) VALUES (" + key + ")",
         "INSERT IGNORE INTO `mysql`.`column_stats` (`db_name`, `table_name`, `column_name`) VALUES " +
             join(names, ", ",
                  [&](const std::string& name) { return fmt::format("({}, {})", key, sql.literal(name)); })},
        true);
  }
  const int buckets = std::min(options.buckets, static_cast<int>(kMaxHistSize) - 1);
  const std::string statement =
      routines().has("analyze_columns")
          ? fmt::format("CALL histkeeper_admin.analyze_columns({}, {}, {})", key,
                        sql.literal(Json::array_of(names).dump()), buckets)
          : fmt::format(
                "SET STATEMENT analyze_sample_percentage = 0, histogram_size = {}{} FOR ANALYZE LOCAL TABLE {} "
                "PERSISTENT FOR COLUMNS ({}) INDEXES ()",
                buckets, connection().mariadb_traits().loads_histograms ? ", histogram_type = JSON_HB" : "",
                sql.qualified(table.name), sql.identifiers(names));
  Strings errors;
  if (had_row_count) {
    errors = session().run_analyze(statement, table.name, true);
  } else {
    // One statement, so that the server removes the row count even if histkeeper dies meanwhile.
    const std::string forget_row_count = "DELETE FROM " + own_row + kSignature;
    binary_log().write_for(table.name.schema, options.replicate, [&] {
      try {
        errors = session().run_analyze(fmt::format("BEGIN NOT ATOMIC {}; {}; END", statement, forget_row_count),
                                       table.name, true);
      } catch (const ServerError& error) {
        if (!error.ends_connection()) sql.query(forget_row_count);
        throw;
      }
    });
  }
  if (!errors.empty()) throw ServerError(ServerError::Kind::Statement, join(errors, " "));
  for (const Column* column : logged ? columns : Columns{}) {
    const auto result = read(table, *column);
    unload(table, *column, options);  // or an unchanged row would not be logged
    if (result) load(table, *column, *result, options);
  }
  return {};
}

bool MariaDbStatistics::flush(const TableName& table, const FlushOptions& options) {
  return make_optimizer_reread(session(), table, options);
}

Obstacle MariaDbStatistics::withdrawal_obstacle(const TableName& table, const FlushOptions& options) {
  return rereading_obstacle(session(), table, options);
}

std::string MariaDbStatistics::recurrence_advice(const TableName& table, const Strings& columns, bool /*auto_update*/) {
  if (columns.empty()) return advice_on_recounts(table);
  return fmt::format(
      "A job or a person runs ANALYZE TABLE {} with PERSISTENT FOR, or with use_stat_tables set to PREFERABLY or "
      "COMPLEMENTARY. Take {} out of that job.",
      connection().qualified(table), connection().identifiers(columns));
}

std::string MariaDbStatistics::unblocking_sql(const TableName& table, const Strings& columns) {
  const std::string removal = fmt::format("DELETE FROM mysql.column_stats WHERE {} AND column_name IN ({}); ",
                                          names_table(connection(), table, "db_name"), connection().literals(columns));
  return fmt::format("{}FLUSH LOCAL TABLES {};", columns.empty() ? "" : removal, connection().qualified(table));
}

}  // namespace histkeeper
