// Reading, running and restoring PostgreSQL's statistics.
#include "collectors/postgres/server.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/postgres/pg_stats.h"
#include "sql/files.h"

namespace histkeeper {
namespace {

constexpr int kFirstWithSharedCounters = 150000;
constexpr int kFirstWithMaintain = 170000;
constexpr int kFirstWithRestore = 180000;
// ANALYZE reads 300 rows for each unit of the statistics target.
constexpr double kRowsPerBound = 300;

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

Json engine_form_of(const Histogram& histogram, const Column& column, double table_rows) {
  const PgStats stats = to_pg_stats(histogram, column.type);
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

}  // namespace

std::string PostgresServer::own_statistics(const TableInfo& table) const {
  return fmt::format("pg_stats s WHERE schemaname = {} AND tablename = {} AND inherited = {}",
                     connection_.literal(table.name.schema), connection_.literal(table.name.table),
                     has_inherited_statistics(table));
}

std::map<std::string, std::string> PostgresServer::histogram_marks(const TableInfo& table) {
  std::map<std::string, std::string> marks;
  for (const Row& row : connection_.query("SELECT attname, md5(s::text) FROM " + own_statistics(table)))
    marks[row.text(0)] = row.text(1);
  return marks;
}

std::optional<InstalledHistogram> PostgresServer::read_histogram(const TableInfo& table, const Column& column) {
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
  InstalledHistogram installed{from_pg_stats(stats, column.type, ranker(column)), form.dump()};
  installed.histogram.last_updated = last_analyzed(table.name);
  const double target = std::max(row.number(5), static_cast<double>(stats.bounds.size()) - 1);
  installed.histogram.sampling_rate = std::min(1.0, kRowsPerBound * target / std::max(table.rows, 1.0));
  return installed;
}

std::string PostgresServer::last_analyzed(const TableName& name) {
  return connection_
      .query_row(fmt::format(
          "SELECT to_char(greatest(pg_stat_get_last_analyze_time({0}), pg_stat_get_last_autoanalyze_time({0})),"
          " 'YYYY-MM-DD HH24:MI:SS.US')",
          connection_.regclass(name)))
      .text(0);
}

std::optional<int64_t> PostgresServer::changes_since_analyze(const TableInfo& table) {
  if (table.kind != kPlainRelation) return std::nullopt;
  const Row row =
      connection_.query_row(fmt::format("SELECT pg_stat_get_mod_since_analyze({0}), pg_stat_get_analyze_count({0}) + "
                                        "pg_stat_get_autoanalyze_count({0}) > 0",
                                        connection_.regclass(table.name)));
  return row.flag(1) ? std::optional(row.integer(0)) : std::nullopt;
}

std::string PostgresServer::constant(const Column& column, const std::string& value) {
  return connection_.literal(value) + "::" + column.base_type;
}

Ranker PostgresServer::ranker(const Column& column) {
  if (column.type.data_type != DataType::String || contains({"boolean", "uuid", "bytea"}, column.base_type))
    return local_ranker(column.type);
  return [this, column](const Strings& values) {
    Ranks ranks;
    for (const Row& row :
         connection_.query(fmt::format("SELECT dense_rank() OVER (ORDER BY v::{}{}) - 1 FROM unnest({}) WITH "
                                       "ORDINALITY AS given (v, i) ORDER BY i",
                                       column.base_type, column.collation.empty() ? "" : " COLLATE " + column.collation,
                                       connection_.text_array(values)))) {
      ranks.push_back(static_cast<uint32_t>(row.integer(0)));
    }
    return ranks;
  };
}

std::string PostgresServer::loading_obstacle() const {
  return connection_.version_number() >= kFirstWithRestore
             ? ""
             : "PostgreSQL takes statistics from outside only from version 18 on";
}

void PostgresServer::unload(const TableInfo& table, const Column& column, const LoadOptions& /*options*/) {
  connection_.query(fmt::format("SELECT pg_clear_attribute_stats({}, {})",
                                connection_.literals({table.name.schema, table.name.table, column.name}),
                                has_inherited_statistics(table)));
}

void PostgresServer::load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                          const LoadOptions& options) {
  const Json form = is_engine_form_of(histogram.engine_form, "PostgreSQL")
                        ? Json::parse(histogram.engine_form)
                        : engine_form_of(histogram.histogram, column, options.table_rows);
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
}

bool PostgresServer::may_use_admin_function() {
  return !connection_
              .query(
                  "SELECT 1 FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace WHERE nspname = "
                  "'histkeeper_admin' AND proname = 'analyze_table'"
                  " AND has_schema_privilege(n.oid, 'USAGE') AND has_function_privilege(p.oid, 'EXECUTE')")
              .empty();
}

std::map<std::string, std::string> PostgresServer::analyze(const TableInfo& table, const Columns& columns,
                                                           const LoadOptions& /*options*/) {
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  // Only without a list does ANALYZE tell autovacuum that the table is done, and build extended statistics.
  const auto supported = std::count_if(table.columns.begin(), table.columns.end(),
                                       [](const Column& column) { return column.skipped.empty(); });
  if (names.size() == static_cast<size_t>(supported)) names.clear();
  const int version = connection_.version_number();
  const std::string relation = connection_.regclass(table.name);
  const auto analyzes = [&] {
    return connection_.query_row("SELECT pg_stat_get_analyze_count(" + relation + ")").integer(0);
  };
  const int64_t before = analyzes();
  connection_.take_warnings();
  // Without SKIP_LOCKED it would cancel a running autovacuum.
  connection_.query_giving_way(
      may_use_admin_function()
          ? fmt::format("SELECT histkeeper_admin.analyze_table({}, {})", relation, connection_.text_array(names))
          : fmt::format("ANALYZE (SKIP_LOCKED) {}{} {}", version >= kFirstWithRestore ? "ONLY " : "",
                        connection_.qualified(table.name),
                        names.empty() ? "" : "(" + connection_.identifiers(names) + ")"),
      table.name);
  const auto [warnings, skipped_for_lock] = connection_.take_warnings();
  const bool counts = version >= kFirstWithSharedCounters && connection_.query_row("SHOW track_counts").text(0) == "on";
  if (counts ? analyzes() > before : warnings.empty()) return {};
  throw ServerError(skipped_for_lock ? ServerError::Kind::Busy : ServerError::Kind::Denied,
                    "ANALYZE did not run: " + join(warnings, "; "));
}

std::vector<double> PostgresServer::explain(const TableInfo& table, const Column& column,
                                            const std::vector<Condition>& conditions) {
  const auto expected_rows = [&](const std::string& where) {
    const Row plan = connection_.query_row(
        fmt::format("EXPLAIN (FORMAT JSON) SELECT FROM {} WHERE {}", connection_.qualified(table.name), where));
    return Json::parse(valid_utf8(plan.text(0))).items().at(0).at("Plan").at("Plan Rows").as_number();
  };
  const double all = std::max(expected_rows("true"), 1.0);
  std::vector<double> shares;
  shares.reserve(conditions.size());
  for (const Condition& condition : conditions) shares.push_back(expected_rows(condition_sql(column, condition)) / all);
  return shares;
}

std::vector<Right> PostgresServer::rights(const std::vector<TableName>& watched,
                                          const std::vector<TableName>& refreshed, bool publish) {
  const std::string& stats_schema = connection_.options().stats_schema;
  const Row me = connection_.query_row(fmt::format(R"(
      SELECT quote_ident(current_user), quote_ident(current_database()), pg_has_role('pg_read_all_stats', 'USAGE'), n.oid IS NOT NULL, c.oid IS NOT NULL,
             coalesce(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, 'INSERT') AND has_table_privilege(c.oid, 'DELETE'),
                      has_schema_privilege(n.oid, 'CREATE'), has_database_privilege(current_database(), 'CREATE'))
      FROM (SELECT) AS one LEFT JOIN pg_namespace n ON n.nspname = {}
      LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = 'published_tables')",
                                                   connection_.literal(stats_schema)));
  const std::string to = " TO " + me.text(0) + ";";
  const auto over_tables = [&](const std::vector<TableName>& tables, const std::string& select) {
    Strings schemas;
    Strings names;
    for (const TableName& table : tables) {
      schemas.push_back(table.schema);
      names.push_back(table.table);
    }
    return connection_.query(
        fmt::format("SELECT quote_ident(nspname), {} FROM unnest({}, {}) AS t (nspname, relname) JOIN pg_namespace n "
                    "USING (nspname)"
                    " JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = t.relname GROUP BY 1 ORDER BY 1",
                    select, connection_.text_array(schemas), connection_.text_array(names)));
  };
  std::vector<Right> rights;
  if (!watched.empty()) rights.push_back({"see how busy the server is", me.flag(2), "GRANT pg_read_all_stats" + to});
  bool row_security = false;
  for (const Row& row : over_tables(watched,
                                    "bool_and(has_schema_privilege(n.oid, 'USAGE') AND has_table_privilege(c.oid, "
                                    "'SELECT')), bool_or(row_security_active(c.oid))")) {
    rights.push_back(
        {"read the tables of " + row.text(0), row.flag(1),
         fmt::format("GRANT USAGE ON SCHEMA {0}{1}\nGRANT SELECT ON ALL TABLES IN SCHEMA {0}{1}", row.text(0), to)});
    row_security = row_security || row.flag(2);
  }
  if (row_security)
    rights.push_back({"read statistics under row-level security", false, "ALTER ROLE " + me.text(0) + " BYPASSRLS;"});
  const bool maintain = connection_.version_number() >= kFirstWithMaintain;
  const std::string may_analyze = fmt::format(
      "bool_and({} OR pg_has_role((SELECT datdba FROM pg_database WHERE datname = current_database()), 'USAGE'))",
      maintain ? "has_table_privilege(c.oid, 'MAINTAIN')" : "pg_has_role(c.relowner, 'USAGE')");
  for (const Row& row : over_tables(refreshed, may_analyze)) {
    rights.push_back({"analyze the tables of " + row.text(0), row.flag(1) || may_use_admin_function(),
                      maintain ? "GRANT pg_maintain" + to
                               : fmt::format("{0}GRANT USAGE ON SCHEMA histkeeper_admin{1}\nGRANT EXECUTE ON FUNCTION "
                                             "histkeeper_admin.analyze_table{1}",
                                             sql_file("setup/postgres.sql"), to)});
  }
  if (publish) {
    const std::string schema = connection_.identifier(stats_schema);
    std::string remedy = fmt::format("CREATE SCHEMA {} AUTHORIZATION {};", schema, me.text(0));
    if (me.flag(3)) remedy = fmt::format("GRANT USAGE, CREATE ON SCHEMA {}{}", schema, to);
    if (me.flag(4))
      remedy = fmt::format(
          "GRANT USAGE ON SCHEMA {0}{1}\nGRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA {0}{1}", schema,
          to);
    rights.push_back({"keep the schema " + stats_schema, me.flag(5), remedy});
  }
  return rights;
}

}  // namespace histkeeper
