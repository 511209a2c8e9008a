#include "collectors/mysql/index_statistics.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/mysql/rereading.h"

namespace histkeeper {
namespace {

// "n_diff_pfx01" holds the keys of the first prefix.
constexpr std::string_view kKeysStatistic = "n_diff_pfx";
constexpr size_t kLengthDigits = 2;

std::string cell_of(size_t length, const std::string& partition) { return fmt::format("{:02}{}", length, partition); }

}  // namespace

std::string missing_innodb_stats_grants(MySqlConnection& connection) {
  Strings grants;
  if (!connection.may_run("SELECT * FROM mysql.innodb_table_stats"))
    grants.emplace_back("SELECT ON mysql.innodb_table_stats");
  if (!connection.may_run("UPDATE mysql.innodb_index_stats SET stat_value = stat_value"))
    grants.emplace_back("SELECT, UPDATE ON mysql.innodb_index_stats");
  if (!may_run_unprepared(connection, "FLUSH LOCAL TABLES histkeeper_filler.`no such table`"))
    grants.emplace_back("FLUSH_TABLES ON *.*");
  return join(grants, " ",
              [&](const std::string& grant) { return fmt::format("GRANT {} TO {};", grant, connection.account()); });
}

// Since 8.0.19 a partition is "t#p#name", and before that "t#P#name".
std::string MySqlIndexStatistics::names_partitions(const TableName& table) const {
  MySqlConnection& sql = connection();
  return fmt::format(
      "`database_name` = {0} AND (`table_name` = {1} OR `table_name` > {2} AND `table_name` < {3} OR `table_name` > "
      "{4} "
      "AND `table_name` < {5})",
      sql.literal(table.schema), sql.literal(table.table), sql.literal(table.table + "#p#"),
      sql.literal(table.table + "#p$"), sql.literal(table.table + "#P#"), sql.literal(table.table + "#P$"));
}

std::map<std::string, double> MySqlIndexStatistics::counted_rows(const TableInfo& table) {
  std::map<std::string, double> counted;
  const auto rows = connection().try_query(
      "SELECT table_name, n_rows FROM mysql.innodb_table_stats WHERE " + names_partitions(table.name),
      {ServerError::Kind::Denied});
  for (const Row& row : rows.value_or(Rows{})) counted[row.text(0).substr(table.name.table.size())] = row.number(1);
  return counted;
}

std::map<std::string, Figures> MySqlIndexStatistics::stored(const TableInfo& table) {
  std::map<std::string, Figures> figures;
  if (table.kind != "InnoDB") return figures;
  for (const Row& row : connection().query(fmt::format(
           "SELECT index_name, SUBSTRING(stat_name, {}), table_name, stat_value FROM mysql.innodb_index_stats "
           "WHERE stat_name LIKE '{}%' AND {}",
           kKeysStatistic.size() + 1, kKeysStatistic, names_partitions(table.name)))) {
    const std::string partition = row.text(2).substr(table.name.table.size());
    figures[row.text(0)].cells[cell_of(static_cast<size_t>(row.integer(1)), partition)] = row.text(3);
  }
  return figures;
}

IndexReadings MySqlIndexStatistics::read(const TableInfo& table) {
  IndexReadings readings = read_optimizer(table, table.rows);
  if (readings.size() == 1 || table.kind != "InnoDB") return readings;
  const std::map<std::string, Figures> stored = stored_if_visible(table);
  if (stored.empty()) return readings;

  // The optimizer goes by the largest partition, and by the live count of its rows.
  std::map<std::string, double> counted = {{"", table.rows}};
  if (!table.partitions.empty()) counted = counted_rows(table);
  std::map<std::pair<std::string, size_t>, bool> is_read;
  for (auto& [name, reading] : readings) {
    if (!stored.contains(name)) continue;
    for (const auto& [cell, keys] : stored.at(name).cells) {
      const size_t length = parse_number<size_t>(cell.substr(0, kLengthDigits)).value_or(0);
      if (length == 0 || length > reading.rows_per_key.size()) continue;
      reading.stored.cells[cell] = keys;
      const double rows_per_key =
          counted[cell.substr(kLengthDigits)] / std::max(parse_number<double>(keys).value_or(0), 1.0);
      is_read[{name, length}] |= (length == reading.rows_per_key.size() && table.find_index(name)->finds_one_row) ||
                                 is_shown_as(rows_per_key, reading.rows_per_key[length - 1], table.rows);
    }
  }
  for (const auto& [prefix, is_shown] : is_read) readings.at(prefix.first).is_unread |= !is_shown;
  return readings;
}

// The queue cannot be seen, and ANALYZE does not empty it. A table is put there by a write, and stays if it was counted
// less than ten seconds before. InnoDB takes one table every ten seconds, so two turns without any count show that the
// queue is empty. A minute is the limit, as on a busy server it may never be.
std::optional<std::string> MySqlIndexStatistics::recount_in_queue(const TableInfo& table) {
  MySqlConnection& sql = connection();
  const std::string query = fmt::format(
      "SELECT MAX(last_update) FROM mysql.innodb_table_stats WHERE {} AND @@innodb_stats_auto_recalc "
      "AND last_update > NOW() - INTERVAL 60 SECOND AND last_update - INTERVAL 10 SECOND < "
      "(SELECT update_time FROM information_schema.tables WHERE table_schema = {} AND table_name = {}) "
      "HAVING (SELECT MAX(last_update) FROM mysql.innodb_table_stats) >= NOW() - INTERVAL 21 SECOND AND COUNT(*) > 0",
      names_partitions(table.name), sql.literal(table.name.schema), sql.literal(table.name.table));
  const Rows counts = sql.try_query(query, {ServerError::Kind::Denied}).value_or(Rows{});
  return counts.empty() ? std::nullopt : std::optional(counts[0].text(0));
}

Obstacle MySqlIndexStatistics::storing_obstacle(const TableInfo& table, const LoadOptions& load,
                                                const FlushOptions& /*flush*/) {
  if (table.kind != "InnoDB") return "its storage engine is " + table.kind;
  if (const std::string grants = missing_innodb_stats_grants(connection()); !grants.empty())
    return "this account lacks a right (" + grants + ")";
  if (counted_rows(table).empty()) return "InnoDB stores no figures of it";
  BinaryLog& log = mysql_.binary_log;
  if (load.replicate && log.format() == BinaryLog::Format::Rows)
    return "it would be logged as a row event, which races with each replica's own InnoDB";
  if (Obstacle obstacle = load.replicate ? log.obstacle() : std::nullopt) return obstacle;
  if (!reopen_table(mysql_, table.name, {})) return "the table is never free for a flush";
  return std::nullopt;
}

Figures MySqlIndexStatistics::figures_for(const TableInfo& table, const Index& /*index*/,
                                          const std::vector<double>& rows_per_key) {
  Figures figures;
  for (const auto& [partition, rows] : counted_rows(table)) {
    for (size_t i = 0; i < rows_per_key.size(); ++i)
      figures.cells[cell_of(i + 1, partition)] = fmt::format("{:.0f}", std::max(1.0, rows / rows_per_key[i]));
  }
  return figures;
}

// InnoDB deletes and inserts these rows itself, so only those that exist are changed.
void MySqlIndexStatistics::store(const TableInfo& table, const Index& index, const Figures& figures,
                                 const LoadOptions& options) {
  MySqlConnection& sql = connection();
  std::string cases;
  for (const auto& [cell, keys] : figures.cells) {
    if (!keys.empty())
      cases += fmt::format(" WHEN `table_name` = {} AND `stat_name` = {} THEN {}",
                           sql.literal(table.name.table + cell.substr(kLengthDigits)),
                           sql.literal(std::string(kKeysStatistic) + cell.substr(0, kLengthDigits)), sql.literal(keys));
  }
  if (cases.empty()) return;
  // A replica passes the statement on as a row event, which stops a replica of its own that lacks the row. So the
  // statement is for replicas only where each is known to have none.
  BinaryLog& log = mysql_.binary_log;
  const bool reaches_replicas = options.replicate && mysql_.replicas.are_all_known_leaves();
  const bool is_logged = reaches_replicas || (options.replicate && !log.may_skip_log());
  std::string only_here;
  if (is_logged && !reaches_replicas && log.has_readers()) {
    if (!log.insist_on_statements())
      throw ServerError(ServerError::Kind::Denied,
                        "it could stop a replica's replica; run the SQL that `histkeeper check` prints");
    only_here = " AND @@server_uuid = " + sql.literal(sql.query_row("SELECT @@server_uuid").text(0));
  }
  log.write_for(table.name.schema, is_logged, [&] {
    // Under READ COMMITTED, InnoDB's writes can only be logged as rows.
    sql.query("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ");
    sql.query(
        fmt::format("UPDATE `mysql`.`innodb_index_stats` SET `stat_value` = CASE{} ELSE `stat_value` END WHERE {} "
                    "AND `index_name` = {}{}{}",
                    cases, names_partitions(table.name), sql.literal(index.name), only_here, kSignature));
  });
}

LastingCure MySqlIndexStatistics::lasting_cure(const TableInfo& table, const Index* index,
                                               const IndexReading& /*reading*/, double shortfall) {
  return cure_innodb(table, index, shortfall);
}

std::string MySqlIndexStatistics::unblocking_sql(const TableName& table, const std::string& /*index*/) {
  return fmt::format("ANALYZE TABLE {};", connection().qualified(table));
}

}  // namespace histkeeper
