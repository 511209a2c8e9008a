#include "collectors/postgres/statistics.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "collectors/postgres/catalog.h"
#include "collectors/postgres/pg_stats.h"
#include "collectors/postgres/row_counts.h"
#include "collectors/postgres/sampled_stats.h"

namespace histkeeper {
namespace {

// ANALYZE reads 300 rows for each unit of the statistics target.
constexpr double kRowsPerBound = 300;
constexpr double kTargetLimit = 10'000;
constexpr const char* kUsualTargetSql = "current_setting('default_statistics_target')::int";

// The columns of pg_stats that pg_restore_attribute_stats takes, and the types that it takes them in.
const std::vector<std::pair<std::string, std::string>>& restorable_fields() {
  static const std::vector<std::pair<std::string, std::string>> kFields = {{"null_frac", "real"},
                                                                           {"avg_width", "integer"},
                                                                           {"n_distinct", "real"},
                                                                           {"most_common_vals", "text"},
                                                                           {"most_common_freqs", "real[]"},
                                                                           {"histogram_bounds", "text"},
                                                                           {"correlation", "real"},
                                                                           {"most_common_elems", "text"},
                                                                           {"most_common_elem_freqs", "real[]"},
                                                                           {"elem_count_histogram", "real[]"}};
  return kFields;
}

// The text of an array, as its input function reads it.
std::string array_text(const Strings& values) {
  return "{" +
         join(values, ",",
              [](const std::string& value) {
                return '"' + replace_all(replace_all(value, "\\", "\\\\"), "\"", "\\\"") + '"';
              }) +
         "}";
}

Json form_of(const PgStats& stats, double table_rows) {
  // Like ANALYZE, takes many distinct values to grow with the table.
  const double distinct =
      table_rows > 0 && stats.distinct > table_rows / 10 ? -std::min(1.0, stats.distinct / table_rows) : stats.distinct;
  Json form = Json::object({{"null_frac", stats.null_share}, {"n_distinct", distinct}});
  if (!stats.common_values.empty()) {
    form.set("most_common_vals", array_text(stats.common_values));
    form.set("most_common_freqs", fmt::format("{{{}}}", fmt::join(stats.common_shares, ",")));
  }
  if (stats.bounds.size() > 1) form.set("histogram_bounds", array_text(stats.bounds));
  return form;
}

// The setting ends with the statement that follows it in the same query. Each sampled row may cost a page.
std::string larger_sample_setting(const TableInfo& table, const LoadOptions& options) {
  constexpr double kPageBytes = 8192;
  if (options.sample_factor == 1) return "";
  const double affordable = table.rows * table.row_bytes <= options.most_scanned_bytes
                                ? kTargetLimit
                                : options.most_scanned_bytes / kPageBytes / kRowsPerBound;
  return fmt::format(
      "SELECT set_config('default_statistics_target', greatest({0}, least({0} * {1}, {2:.0f}))::text, true); ",
      kUsualTargetSql, options.sample_factor, std::min(affordable, kTargetLimit));
}

Json engine_form_of(const InstalledHistogram& installed, const Column& column, const LoadOptions& options) {
  return is_engine_form_of(installed.engine_form, "PostgreSQL")
             ? Json::parse(installed.engine_form)
             : form_of(to_pg_stats(installed.histogram, column.type), options.table_rows);
}

}  // namespace

bool may_use_admin_function(PostgresConnection& connection) {
  return !connection
              .query(
                  "SELECT 1 FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = "
                  "'histkeeper_admin' AND proname = 'analyze_table'"
                  " AND has_schema_privilege(n.oid, 'USAGE') AND has_function_privilege(p.oid, 'EXECUTE')")
              .empty();
}

StatisticsTraits PostgresStatistics::traits() const {
  const Obstacle obstacle = connection_.traits().loads_statistics
                                ? Obstacle()
                                : "PostgreSQL takes statistics from outside only from version 18 on";
  return {.loading_obstacle = obstacle,
          .sampling_obstacle = obstacle,
          .analyzes_by_itself = true,
          .analyze_is_final = true,
          .underestimates_distinct_values = true,
          .expects_statistics = true,
          .own_resolution = 0.0125,
          .optimizer = {.guess_for_equal = 0.005,
                        .guess_for_at_least = 1.0 / 3,
                        .guess_for_between = 0.005,
                        .guess_for_null = 0.005}};
}

std::string PostgresStatistics::own_statistics(const TableInfo& table) const {
  return fmt::format("pg_stats s WHERE schemaname = {} AND tablename = {} AND inherited = {}",
                     connection_.literal(table.name.schema), connection_.literal(table.name.table),
                     has_inherited_statistics(table));
}

std::map<std::string, std::string> PostgresStatistics::fingerprints(const TableInfo& table) {
  std::map<std::string, std::string> found;
  for (const Row& row : connection_.query_often("SELECT attname, md5(s::text) FROM " + own_statistics(table)))
    found[row.text(0)] = row.text(1);
  return found;
}

std::optional<InstalledHistogram> PostgresStatistics::read(const TableInfo& table, const Column& column) {
  const Rows rows = connection_.query(
      fmt::format("SELECT to_json(most_common_vals::text::text[]), to_json(most_common_freqs), "
                  "to_json(histogram_bounds::text::text[]),"
                  " null_frac, n_distinct, current_setting('default_statistics_target'), {} FROM {} AND attname = {}",
                  join(restorable_fields(), ", ", [](const auto& field) { return field.first; }), own_statistics(table),
                  connection_.literal(column.name)));
  if (rows.empty()) return std::nullopt;
  const Row& row = rows[0];
  const auto items = [&](size_t field) {
    return row.cells[field] ? Json::parse(valid_utf8(row.text(field))) : Json::array();
  };
  PgStats stats{.null_share = row.number(3),
                .distinct = row.number(4) < 0 ? -row.number(4) * table.rows : row.number(4)};
  for (const std::string& value : items(0).as_strings())
    stats.common_values.push_back(canonical_postgres_value(column, value));
  for (const std::string& share : items(1).as_strings())
    stats.common_shares.push_back(parse_number<double>(share).value_or(0));
  for (const std::string& value : items(2).as_strings())
    stats.bounds.push_back(canonical_postgres_value(column, value));

  Json form = Json::object({{"engine", "PostgreSQL"}});
  size_t field = 6;
  for (const auto& [name, type] : restorable_fields()) {
    if (const Cell& cell = row.cells[field++]) form.set(name, *cell);
  }
  InstalledHistogram installed{from_pg_stats(stats, column.type, catalog_.ranker(column)), form.dump()};
  installed.histogram.last_updated = last_analyzed(table.name);
  const double target = std::max(row.number(5), static_cast<double>(stats.bounds.size()) - 1);
  installed.histogram.sampling_rate = std::min(1.0, kRowsPerBound * target / std::max(table.rows, 1.0));
  return installed;
}

std::string PostgresStatistics::last_analyzed(const TableName& name) {
  return connection_
      .query_row(fmt::format(
          "SELECT to_char(greatest(pg_stat_get_last_analyze_time({0}), pg_stat_get_last_autoanalyze_time({0})),"
          " 'YYYY-MM-DD HH24:MI:SS.US')",
          connection_.regclass(name)))
      .text(0);
}

std::string PostgresStatistics::engine_form(const SampledColumn& sampled, const Histogram& histogram) {
  const RankedSample sample = sampled.sorted.ranked();
  Json form = form_of(sampled_pg_stats(sampled, sample, histogram), sampled.layout.table_rows);
  if (const auto correlation = storage_correlation(sampled, sample)) form.set("correlation", *correlation);
  return form.set("avg_width", average_width(sampled, sample)).set("engine", "PostgreSQL").dump();
}

// Only a change to its row of pg_class ends the cached plans of a table, so one statement moves the row count and puts
// it back.
void PostgresStatistics::replan(const TableInfo& table) {
  connection_.query(fmt::format(
      "SELECT {}, {} FROM pg_class WHERE oid = {}",
      restore_relation_call(connection_, table.name, "'reltuples', (2 * abs(reltuples) + 1)::real"),
      restore_relation_call(connection_, table.name, "'reltuples', reltuples"), connection_.regclass(table.name)));
}

void PostgresStatistics::unload(const TableInfo& table, const Column& column, const LoadOptions& /*options*/) {
  outside_changes_.on_own_change(table.name);
  connection_.query(fmt::format("SELECT pg_clear_attribute_stats({}, {})",
                                connection_.literals({table.name.schema, table.name.table, column.name}),
                                has_inherited_statistics(table)));
}

Obstacle PostgresStatistics::load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                                  const LoadOptions& options) {
  const Json form = engine_form_of(histogram, column, options);
  std::string arguments =
      fmt::format("'schemaname', {}::text, 'relname', {}::text, 'attname', {}::text, 'inherited', {}",
                  connection_.literal(table.name.schema), connection_.literal(table.name.table),
                  connection_.literal(column.name), has_inherited_statistics(table));
  for (const auto& [name, type] : restorable_fields()) {
    if (const Json* value = form.find(name))
      arguments += fmt::format(", '{}', {}::{}", name, connection_.literal(value->text()), type);
  }
  // A bad part gives a warning and false, with the other parts applied.
  connection_.transaction([&] {
    connection_.take_warnings();
    unload(table, column, options);
    if (!connection_.query_row("SELECT pg_restore_attribute_stats(" + arguments + ")").flag(0)) {
      throw ServerError(ServerError::Kind::Statement,
                        "PostgreSQL refused the statistics: " + join(connection_.take_warnings().messages, "; "));
    }
  });
  return std::nullopt;
}

std::map<std::string, std::string> PostgresStatistics::analyze(const TableInfo& table, const Columns& columns,
                                                               const LoadOptions& options) {
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  // Only without a list does ANALYZE tell autovacuum that the table is done, and build extended statistics.
  const auto supported =
      std::count_if(table.columns.begin(), table.columns.end(), [](const Column& column) { return !column.skipped; });
  if (options.whole_table || (names.size() == static_cast<size_t>(supported) && !options.only_named_columns))
    names.clear();
  const std::string relation = connection_.regclass(table.name);
  const auto analyzes = [&] {
    return connection_.query_row("SELECT pg_stat_get_analyze_count(" + relation + ") FROM pg_stat_clear_snapshot()")
        .integer(0);
  };
  const int64_t before = analyzes();
  connection_.take_warnings();
  // Without SKIP_LOCKED it would cancel a running autovacuum.
  connection_.query_giving_way(
      larger_sample_setting(table, options) +
          (may_use_admin_function(connection_)
               ? fmt::format("SELECT histkeeper_admin.analyze_table({}, {})", relation, connection_.text_array(names))
               : fmt::format("ANALYZE (SKIP_LOCKED) {}{} {}", connection_.traits().loads_statistics ? "ONLY " : "",
                             connection_.qualified(table.name),
                             names.empty() ? "" : "(" + connection_.identifiers(names) + ")")),
      table.name);
  const auto [warnings, skipped_for_lock] = connection_.take_warnings();
  const bool counts =
      connection_.traits().shares_counters && connection_.query_row("SHOW track_counts").text(0) == "on";
  if (counts ? analyzes() > before : warnings.empty()) return {};
  throw ServerError(skipped_for_lock ? ServerError::Kind::Busy : ServerError::Kind::Denied,
                    "ANALYZE did not run: " + join(warnings, "; "));
}

bool PostgresStatistics::holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                               const LoadOptions& options) {
  const Json form = engine_form_of(histogram, column, options);
  std::string same;
  for (const auto& [name, type] : restorable_fields()) {
    const Json* value = form.find(name);
    if (value == nullptr) continue;
    const bool is_list = type == "text";
    same += fmt::format(" AND {} = {}::{}", is_list ? fmt::format("cardinality({}::text::text[])", name) : name,
                        is_list ? fmt::format("cardinality({}::text[])", connection_.literal(value->text()))
                                : connection_.literal(value->text()),
                        is_list ? "integer" : type);
  }
  return !connection_
              .query(fmt::format("SELECT FROM {} AND attname = {}{}", own_statistics(table),
                                 connection_.literal(column.name), same))
              .empty();
}

// Before version 18, which has ONLY, the ANALYZE of a partitioned table takes in its partitions.
std::vector<TableName> PostgresStatistics::analyzed_along(const TableInfo& table) {
  if (table.kind != kPartitionedRelation || connection_.traits().loads_statistics) return {};
  std::vector<TableName> partitions;
  for (const Row& row : connection_.query(fmt::format(R"(
      WITH RECURSIVE tree AS (SELECT inhrelid FROM pg_inherits WHERE inhparent = {}
                              UNION SELECT i.inhrelid FROM pg_inherits i JOIN tree ON i.inhparent = tree.inhrelid)
      SELECT nspname, relname FROM tree JOIN pg_class c ON c.oid = inhrelid JOIN pg_namespace n ON n.oid = relnamespace)",
                                                      connection_.regclass(table.name))))
    partitions.push_back({row.text(0), row.text(1)});
  return partitions;
}

// Any role can tell an autovacuum worker by its lack of a user.
Obstacle PostgresStatistics::holder(const TableName& table) {
  const Rows workers = connection_.query(fmt::format(
      R"(SELECT l.pid FROM pg_locks l JOIN pg_stat_activity a USING (pid)
         WHERE l.relation = {} AND l.database = a.datid AND a.datname = current_database()
           AND l.mode = 'ShareUpdateExclusiveLock' AND l.granted AND a.usesysid IS NULL)",
      connection_.regclass(table)));
  if (workers.empty()) return std::nullopt;
  return fmt::format(
      "autovacuum (pid {0}) holds the table, and histkeeper will not cancel it. To have true estimates now, run "
      "ANALYZE {1}, which does, unless it prevents a wraparound. To make it quicker, lower "
      "autovacuum_vacuum_cost_delay",
      workers.front().text(0), connection_.qualified(table));
}

std::string PostgresStatistics::larger_sample_sql(const TableName& table, const Strings& columns, int sample_factor) {
  const double target = std::min(
      kTargetLimit, sample_factor * connection_.query_row(fmt::format("SELECT {}", kUsualTargetSql)).number(0));
  const std::string changes = join(columns, ", ", [&](const std::string& column) {
    return fmt::format("ALTER COLUMN {} SET STATISTICS {:.0f}", connection_.identifier(column), target);
  });
  const std::string name = connection_.qualified(table);
  return fmt::format("{}ANALYZE {};", columns.empty() ? "" : fmt::format("ALTER TABLE {} {}; ", name, changes), name);
}

std::string PostgresStatistics::recurrence_advice(const TableName& table, const Strings& columns,
                                                  bool /*auto_update*/) {
  const std::string name = connection_.qualified(table);
  const bool by_autovacuum =
      connection_
          .query_row(fmt::format("SELECT greatest(last_autoanalyze, {}) > coalesce(greatest(last_analyze, {}), "
                                 "'-infinity') FROM pg_stat_all_tables WHERE relid = {}",
                                 columns.empty() ? "last_autovacuum" : "NULL", columns.empty() ? "last_vacuum" : "NULL",
                                 connection_.regclass(table)))
          .flag(0);
  if (!by_autovacuum) {
    return fmt::format(
        "A job or a person runs ANALYZE{} on {}. Take the table out of that job, or run the job with a higher "
        "default_statistics_target or while the table has its usual rows.",
        columns.empty() ? " or VACUUM" : "", name);
  }
  const std::string stop = fmt::format(
      "To leave the table's statistics to histkeeper, run: ALTER TABLE {} SET (autovacuum_analyze_threshold = "
      "2000000000);",
      name);
  // Ten times the sample misses a value seldom, where the usual one misses it every other time.
  constexpr int kAdvisedFactor = 10;
  return fmt::format(
      "Autovacuum brings them back. {}{}",
      columns.empty() ? ""
                      : "To give it a larger sample, run: " + larger_sample_sql(table, columns, kAdvisedFactor) + " ",
      stop);
}

// The planner is worse off with no statistics, so this ends the sessions whose locks keep the earlier ones out.
std::string PostgresStatistics::unblocking_sql(const TableName& table, const Strings& columns) {
  if (columns.empty()) return "";
  return fmt::format(
      "SELECT pg_terminate_backend(pid) FROM pg_locks WHERE relation = {}::regclass AND database = (SELECT oid FROM "
      "pg_database WHERE datname = current_database()) AND granted AND mode NOT IN ('AccessShareLock', 'RowShareLock', "
      "'RowExclusiveLock');",
      connection_.literal(connection_.qualified(table)));
}

}  // namespace histkeeper
