#include "collectors/mysql/server.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/mysql_common/definitions.h"
#include "sql/files.h"

namespace histkeeper {
namespace {

constexpr int kFirstWithHistograms = 80003;
constexpr int kFirstWithUsingData = 80031;
// From here on a histogram is replaced without closing the table, and has an "auto-update" key.
constexpr int kFirstWithAutoUpdate = 80400;

// MySQL reads a DECIMAL bound as a double. Rounding must not carry it past the column's largest value.
std::string through_double(const std::string& decimal) {
  double value = parse_number<double>(decimal).value_or(0);
  const auto whole_digits = [](const std::string& text) { return std::min(text.find('.'), text.size()); };
  while (std::abs(value) >= 1 &&
         (whole_digits(fmt::format("{:.30f}", value)) > whole_digits(decimal) ||
          fmt::format("{}", std::abs(value)) == fmt::format("1e+{}", whole_digits(decimal) - (value < 0 ? 1 : 0)))) {
    value = std::nextafter(value, 0.0);
  }
  return fmt::format("{}", value);
}

}  // namespace

MySqlServer::MySqlServer(std::unique_ptr<FamilyConnection> connection)
    : FamilyServer(std::move(connection)), version_(FamilyServer::connection().version_number()) {
  if (version_ < kFirstWithHistograms)
    throw ServerError(ServerError::Kind::Lost, "MySQL has histograms from 8.0 on; this server is older");
}

void MySqlServer::read_counters(const Catalog& /*catalog*/, const Status& status, Poll& poll) {
  constexpr int64_t kRecheckSeconds = 300;
  const auto counters = connection().try_query(
      "SELECT object_schema, object_name, count_write FROM performance_schema.table_io_waits_summary_by_table WHERE "
      "count_write > 0 AND " +
          in_scope("object_schema"),
      {ServerError::Kind::Denied});
  const std::string switched_off =
      counters_problem_.get(std::to_string(status.at("Uptime") / kRecheckSeconds), [&]() -> std::string {
        if (!connection().query_row("SELECT @@performance_schema").flag(0)) return "performance_schema is off";
        const auto disabled = connection().try_query(
            "SELECT 1 FROM performance_schema.setup_instruments WHERE name = 'wait/io/table/sql/handler' AND enabled = "
            "'NO'",
            {ServerError::Kind::Denied});
        return disabled && !disabled->empty() ? "the instrument wait/io/table/sql/handler is disabled" : "";
      });
  poll.counters_problem =
      counters ? switched_off : "no right to read performance_schema.table_io_waits_summary_by_table";
  for (Reading& reading : poll.tables) reading.counted = poll.counters_problem.empty();
  for (const Row& row : counters.value_or(Rows{})) {
    if (Reading* reading = find_reading(poll, {row.text(0), row.text(1)})) reading->writes = row.integer(2);
  }
}

std::string MySqlServer::innodb_tables_query() const {
  return "SELECT name, table_id, n_cols FROM information_schema.innodb_tables";
}

// Only a count: anything more would make the server parse every histogram that it has.
std::string MySqlServer::histogram_marks_query() const {
  return "SELECT schema_name, table_name, COUNT(*) FROM information_schema.column_statistics WHERE " +
         in_scope("schema_name") + " GROUP BY schema_name, table_name";
}

bool MySqlServer::is_replica() {
  const auto channels = connection().try_query(
      "SELECT 1 FROM performance_schema.replication_connection_configuration WHERE channel_name NOT LIKE "
      "'group\\_replication\\_%'",
      {ServerError::Kind::Denied});
  if (channels) return !channels->empty();
  // Without that right, a running replica still shows by its threads.
  return !connection()
              .query(
                  "SELECT 1 FROM information_schema.processlist WHERE user = 'system user' AND state LIKE '%source%'")
              .empty();
}

std::map<std::string, std::string> MySqlServer::histogram_marks(const TableInfo& table) {
  std::map<std::string, std::string> marks;
  for (const Row& row : connection().query(
           "SELECT column_name, histogram->>'$.\"last-updated\"' FROM information_schema.column_statistics WHERE " +
           names_table(connection(), table.name, "schema_name"))) {
    for (const Column& column : table.columns) {
      if (lower(column.name) == lower(row.text(0))) marks[column.name] = row.text(1);
    }
  }
  return marks;
}

std::optional<InstalledHistogram> MySqlServer::read_histogram(const TableInfo& table, const Column& column) {
  const Rows rows = connection().query(
      fmt::format("SELECT histogram FROM information_schema.column_statistics WHERE {} AND column_name = {}",
                  names_table(connection(), table.name, "schema_name"), connection().literal(column.name)));
  if (rows.empty()) return std::nullopt;
  const Json json = Json::parse(rows[0].text(0));
  const Json* auto_update = json.find("auto-update");
  return InstalledHistogram{.histogram = import_histogram(json, column),
                            .auto_update = auto_update != nullptr && auto_update->as_bool()};
}

std::string MySqlServer::loading_obstacle() const {
  return version_ >= kFirstWithUsingData ? "" : "MySQL takes histograms from outside only from 8.0.31 on";
}

std::string MySqlServer::loadable_json(Histogram histogram, const Column& column) {
  const ValueType& type = column.type;
  to_server_zone(histogram, column);
  if (type.data_type == DataType::Decimal) {
    for (Bucket& bucket : histogram.buckets)
      bucket = {through_double(bucket.lower), through_double(bucket.upper), bucket.cumulative, bucket.distinct};
    merge_overlaps(histogram, local_ranker({.data_type = DataType::Double}));
  }
  Strings bounds = histogram.bounds();
  if (type.data_type == DataType::String && !type.is_binary() && !column.charset.starts_with("utf8")) {
    bounds = evaluate(bounds, [&](const std::string& bound) {
      return fmt::format("CAST(CONVERT({} USING {}) AS BINARY)", connection().literal(bound),
                         connection().identifier(column.charset));
    });
  }
  const auto value = [&](size_t index) -> Json {
    const std::string& bound = bounds[index];
    if (type.data_type == DataType::String)
      return "base64:type254:" + to_base64(type.is_binary() ? from_hex(bound.substr(2)) : bound);
    if (type.is_temporal()) return bound;
    const long double place = position(type, bound).value_or(0);
    if (type.data_type == DataType::Double || type.data_type == DataType::Decimal) return static_cast<double>(place);
    return Json::number(fmt::format("{:.0f}", place));
  };
  Json buckets = Json::array();
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    buckets.push(histogram.singleton ? Json::array({value(2 * i), bucket.cumulative})
                                     : Json::array({value(2 * i), value((2 * i) + 1), bucket.cumulative,
                                                    static_cast<uint64_t>(bucket.distinct)}));
  }
  Json json = to_json(histogram).set("buckets", std::move(buckets));
  if (version_ >= kFirstWithAutoUpdate) json.set("auto-update", false);
  return json.dump();
}

// MySQL 8.0 closes the table to reread its histograms, and new queries then wait for the old ones (Bug#34288890).
void MySqlServer::give_way_to_long_statements(const TableName& table) {
  if (version_ >= kFirstWithAutoUpdate) return;
  const Rows running = connection().query(
      "SELECT 1 FROM information_schema.processlist WHERE command <> 'Sleep' AND time >= 1 AND LOCATE(" +
      connection().literal(table.table) + ", info) > 0");
  if (!running.empty()) throw ServerError(ServerError::Kind::Busy, "a long statement is using the table");
}

Strings MySqlServer::change_histograms(const TableName& table, const Strings& columns, const std::string& data,
                                       int buckets, bool replicate) {
  give_way_to_long_statements(table);
  FamilyConnection& sql = connection();
  if (has_admin_routine("change_histograms")) {
    return run_analyze(
        fmt::format("CALL histkeeper_admin.change_histograms({}, {}, {}, {}, {}, {})", sql.literal(table.schema),
                    sql.literal(table.table), sql.literal(Json::array_of(columns).dump()),
                    data.empty() ? "NULL" : sql.literal(data), buckets, replicate),
        table, buckets > 0 || columns.empty());
  }
  std::string action =
      fmt::format("{} HISTOGRAM ON {}", data.empty() && buckets == 0 ? "DROP" : "UPDATE", sql.identifiers(columns));
  if (columns.empty()) action.clear();
  if (!data.empty()) action += " USING DATA " + sql.literal(data);
  if (buckets > 0) action += fmt::format(" WITH {} BUCKETS", buckets);
  return run_analyze(fmt::format("ANALYZE {}TABLE {} {}", replicate ? "" : "LOCAL ", sql.qualified(table), action),
                     table, buckets > 0 || columns.empty());
}

void MySqlServer::load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                       const LoadOptions& options) {
  const Strings errors =
      change_histograms(table.name, {column.name}, loadable_json(histogram.histogram, column), 0, options.replicate);
  if (!errors.empty()) throw ServerError(ServerError::Kind::Statement, join(errors, " "));
}

void MySqlServer::recount(const TableInfo& table, const LoadOptions& options) {
  const Strings errors = change_histograms(table.name, {}, "", 0, options.replicate);
  if (!errors.empty()) throw ServerError(ServerError::Kind::Statement, join(errors, " "));
}

double MySqlServer::row_count(const TableName& name) {
  return connection()
      .query_row("SELECT table_rows FROM information_schema.tables WHERE " + names_table(connection(), name))
      .number(0);
}

void MySqlServer::unload(const TableInfo& table, const Column& column, const LoadOptions& options) {
  change_histograms(table.name, {column.name}, "", 0, options.replicate);  // its only error is that there was none
}

// A replica's applier would stand still while it ran the same ANALYZE. Where it can, it gets the result instead.
std::map<std::string, std::string> MySqlServer::analyze(const TableInfo& table, const Columns& columns,
                                                        const LoadOptions& options) {
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  const bool log_result = loading_obstacle().empty() && reaches_replicas(options);
  std::map<std::string, std::string> refused;
  for (const std::string& error :
       change_histograms(table.name, names, "", options.buckets, options.replicate && !log_result)) {
    const auto named = std::find_if(names.begin(), names.end(), [&](const std::string& name) {
      return error.find("'" + name + "'") != std::string::npos;
    });
    if (named == names.end()) throw ServerError(ServerError::Kind::Statement, error);
    refused[*named] = error;
  }
  for (const Column* column : log_result ? columns : Columns{}) {
    const auto result = refused.contains(column->name) ? std::nullopt : read_histogram(table, *column);
    if (result) load(table, *column, *result, options);
  }
  return refused;
}

void MySqlServer::add_engine_rights(const std::vector<TableName>& refreshed, std::vector<Right>& rights) {
  const std::string to = " TO " + account() + ";";
  for (const auto& [purpose, table] : {std::pair("read the modification counters", "table_io_waits_summary_by_table"),
                                       {"see whether the counters are on", "setup_instruments"},
                                       {"recognize a replica", "replication_connection_configuration"}}) {
    const std::string name = std::string("performance_schema.") + table;
    rights.push_back({purpose, may_run("SELECT * FROM " + name), fmt::format("GRANT SELECT ON {}{}", name, to)});
  }
  if (refreshed.empty()) return;
  rights.push_back(analyze_right("load histograms", refreshed, "change_histograms", sql_file("setup/mysql.sql")));
}

}  // namespace histkeeper
