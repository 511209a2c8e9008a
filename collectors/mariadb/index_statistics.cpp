#include "collectors/mariadb/index_statistics.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mariadb/rereading.h"
#include "collectors/mariadb/row_counts.h"
#include "collectors/mariadb/statistics_tables.h"
#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

bool prefers_stored_figures(MySqlConnection& connection) {
  return connection.query_row("SELECT @@global.use_stat_tables LIKE 'PREFERABLY%'").flag(0);
}

std::string removal(const Connection& connection, const TableName& table, const std::string& index) {
  return fmt::format("DELETE FROM `mysql`.`index_stats` WHERE {} AND `index_name` = {}",
                     names_table(connection, table, "db_name"), connection.literal(index));
}

}  // namespace

std::string missing_index_stats_grants(MySqlConnection& connection) {
  if (connection.may_run("SELECT * FROM mysql.index_stats") &&
      connection.may_run("REPLACE INTO mysql.index_stats () VALUES ()"))
    return "";
  return fmt::format("GRANT SELECT, INSERT, DELETE ON mysql.index_stats TO {};", connection.account());
}

std::map<std::string, Figures> MariaDbIndexStatistics::stored(const TableInfo& table) {
  std::map<std::string, Figures> figures;
  for (const Row& row : connection().query("SELECT index_name, prefix_arity, avg_frequency FROM mysql.index_stats "
                                           "WHERE avg_frequency IS NOT NULL AND " +
                                           names_table(connection(), table.name, "db_name")))
    figures[row.text(0)].cells[row.text(1)] = row.text(2);
  return figures;
}

IndexReadings MariaDbIndexStatistics::read(const TableInfo& table) {
  const bool is_preferred = prefers_stored_figures(connection());
  std::optional<RowCounts::Stored> stored_rows;
  if (is_preferred && connection().may_run("SELECT * FROM mysql.table_stats"))
    stored_rows = MariaDbRowCounts(session()).stored(table);
  const double table_rows = stored_rows ? stored_rows->rows.value_or(0) : table.rows;
  IndexReadings readings = read_optimizer(table, table_rows);
  readings.at("").overrides_engine = stored_rows.has_value();
  if (readings.size() == 1) return readings;

  std::map<std::string, Figures> stored = stored_if_visible(table);
  for (auto& [name, reading] : readings) {
    for (size_t length = 1; !name.empty() && length <= reading.rows_per_key.size(); ++length) {
      const std::string text = stored[name].of(std::to_string(length));
      if (text.empty()) continue;
      reading.stored.cells[std::to_string(length)] = text;
      const double rows_per_key = parse_number<double>(text).value_or(0);
      if (!is_preferred || rows_per_key < 1) continue;
      reading.overrides_engine = true;
      double& figure = reading.rows_per_key[length - 1];
      if (is_shown_as(rows_per_key, figure, table_rows)) {
        figure = rows_per_key;
      } else if (length < reading.rows_per_key.size() || !table.find_index(name)->finds_one_row) {
        reading.is_unread = true;
      }
    }
  }
  return readings;
}

Obstacle MariaDbIndexStatistics::storing_obstacle(const TableInfo& table, const LoadOptions& load,
                                                  const FlushOptions& flush) {
  if (!prefers_stored_figures(connection())) return "use_stat_tables has the optimizer prefer InnoDB's figures";
  if (const std::string grants = missing_index_stats_grants(connection()); !grants.empty())
    return "this account lacks a right (" + grants + ")";
  if (Obstacle obstacle = load.replicate ? session().binary_log.obstacle() : std::nullopt) return obstacle;
  return rereading_obstacle(session(), table.name, flush);
}

Figures MariaDbIndexStatistics::figures_for(const TableInfo& /*table*/, const Index& /*index*/,
                                            const std::vector<double>& rows_per_key) {
  // The column is a DECIMAL(12,4).
  constexpr double kLargest = 99'999'999;
  Figures figures;
  for (size_t i = 0; i < rows_per_key.size(); ++i)
    figures.cells[std::to_string(i + 1)] = fmt::format("{:.4f}", std::clamp(rows_per_key[i], 1.0, kLargest));
  return figures;
}

void MariaDbIndexStatistics::store(const TableInfo& table, const Index& index, const Figures& figures,
                                   const LoadOptions& options) {
  MySqlConnection& sql = connection();
  Strings rows;
  Strings absent;
  for (const auto& [length, figure] : figures.cells) {
    if (figure.empty()) absent.push_back(length);
    if (!figure.empty())
      rows.push_back("(" + sql.literals({table.name.schema, table.name.table, index.name, length, figure}) + ")");
  }
  Strings statements;
  if (!rows.empty()) {
    statements.push_back(
        "REPLACE INTO `mysql`.`index_stats` (`db_name`, `table_name`, `index_name`, `prefix_arity`, `avg_frequency`) "
        "VALUES " +
        join(rows, ", "));
  }
  if (!absent.empty())
    statements.push_back(
        fmt::format("{} AND `prefix_arity` IN ({})", removal(sql, table.name, index.name), sql.literals(absent)));
  write_statistics(session(), table.name, statements, options.replicate);
}

LastingCure MariaDbIndexStatistics::lasting_cure(const TableInfo& table, const Index* index,
                                                 const IndexReading& reading, double shortfall) {
  if (!reading.overrides_engine) return cure_innodb(table, index, shortfall);
  const std::string flush = fmt::format("FLUSH TABLES {};", connection().qualified(table.name));
  // Before version 11, the optimizer halves InnoDB's rows per key.
  constexpr double kInnoDbError = 2;
  if (index != nullptr) {
    return {"an old row in mysql.index_stats overrides InnoDB",
            fmt::format("{}; {}", removal(connection(), table.name, index->name), flush), kInnoDbError};
  }
  return {"an old row in mysql.table_stats overrides InnoDB",
          fmt::format("DELETE FROM `mysql`.`table_stats` WHERE {}; {}",
                      names_table(connection(), table.name, "db_name"), flush)};
}

std::string MariaDbIndexStatistics::unblocking_sql(const TableName& table, const std::string& index) {
  return fmt::format("{}; FLUSH LOCAL TABLES {};", removal(connection(), table, index), connection().qualified(table));
}

}  // namespace histkeeper
