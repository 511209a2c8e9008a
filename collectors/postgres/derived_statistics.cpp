#include "collectors/postgres/derived_statistics.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/postgres/catalog.h"
#include "collectors/postgres/explainer.h"
#include "collectors/postgres/row_sampler.h"

namespace histkeeper {
namespace {

// Rows that lie together show from about 0.5% of the table on.
constexpr double kSampledPages = 800;
constexpr double kSampledRows = 4000;
constexpr int kFewestPages = 4;
// The planner lists a hundred values, so the most frequent are among them. The others are those that lie last.
constexpr int kFrequentValues = 50;
constexpr int kNewestValues = 15;
// Three standard errors of a count's square root.
constexpr double kRootError = 1.5;

// One expression, or the columns and expressions of one list of common values.
struct Statistic {
  std::string subject;
  Strings parts;  // as SQL; none if it cannot be tested
  Strings columns;
};

// ANALYZE runs a table owner's functions as that owner. A sample would run them with this role's rights, so it takes
// only those that are built in or that a superuser has installed.
std::string calls_only_trusted(std::string_view catalog, std::string_view object) {
  return fmt::format(R"(NOT EXISTS (
      SELECT FROM pg_depend d LEFT JOIN pg_operator o ON d.refclassid = 'pg_operator'::regclass AND o.oid = d.refobjid
      LEFT JOIN pg_proc p ON p.oid = CASE WHEN d.refclassid = 'pg_proc'::regclass THEN d.refobjid ELSE o.oprcode::oid END
      LEFT JOIN pg_language l ON l.oid = p.prolang
      WHERE d.classid = '{}'::regclass AND d.objid = {}
        AND (l.lanname NOT IN ('c', 'internal') OR d.refclassid = 'pg_type'::regclass)))",
                     catalog, object);
}

std::string depends_on(std::string_view catalog, std::string_view object) {
  return fmt::format(R"((SELECT coalesce(json_agg(attname), '[]') FROM pg_depend d
      JOIN pg_attribute ON attrelid = d.refobjid AND attnum = d.refobjsubid
      WHERE d.classid = '{}'::regclass AND d.objid = {} AND d.refclassid = 'pg_class'::regclass))",
                     catalog, object);
}

class Tester {
 public:
  Tester(PostgresConnection& connection, const TableInfo& table, uint64_t seed)
      : connection_(connection), table_(table), name_(connection.qualified(table.name)), seed_(seed % kSeeds) {}

  DerivedTest run() {
    DerivedTest test;
    for (const Statistic& statistic : statistics()) {
      if (const auto error = worst_error(statistic)) {
        test.errors.push_back(*error);
        continue;
      }
      if (!contains(test.untested, statistic.subject)) test.untested.push_back(statistic.subject);
      test.untested_columns.insert(test.untested_columns.end(), statistic.columns.begin(), statistic.columns.end());
    }
    std::ranges::stable_sort(test.errors, std::greater(), &DerivedError::sure_error);
    return test;
  }

 private:
  // The planner ignores the statistics of a partial index. The last field says whether an object lists common values.
  std::vector<Statistic> statistics() {
    const std::string expressions = connection_.traits().has_expression_objects
                                        ? "coalesce(pg_get_statisticsobjdef_expressions(s.oid), '{}')"
                                        : "'{}'::text[]";
    std::vector<Statistic> found;
    for (const Row& row : connection_.query(fmt::format(
             R"(SELECT 'the expression index ' || indexrelid::regclass, {1}, {2}, '[]'::json,
                       (SELECT json_agg(pg_get_indexdef(indexrelid, place::int, false))
                        FROM unnest(indkey::int2[]) WITH ORDINALITY AS k (attnum, place) WHERE attnum = 0), NULL
                FROM pg_index i WHERE indrelid = {0} AND indexprs IS NOT NULL AND indpred IS NULL AND indisvalid
                UNION ALL
                SELECT 'the statistics object ' || quote_ident(stxname), {3}, {4},
                       (SELECT coalesce(json_agg(quote_ident(attname)), '[]') FROM pg_attribute
                        WHERE attrelid = stxrelid AND attnum = ANY (stxkeys)), to_json({5}), 'm' = ANY (stxkind)
                FROM pg_statistic_ext s WHERE stxrelid = {0} AND stxstattarget IS DISTINCT FROM 0 ORDER BY 1)",
             connection_.regclass(table_.name), calls_only_trusted("pg_class", "i.indexrelid"),
             depends_on("pg_class", "i.indexrelid"), calls_only_trusted("pg_statistic_ext", "s.oid"),
             depends_on("pg_statistic_ext", "s.oid"), expressions))) {
      const auto list = [&](size_t field) { return Json::parse(valid_utf8(row.text(field))).as_strings(); };
      const bool is_testable = row.flag(1) && table_.kind == kPlainRelation && !table_.unsampleable;
      const auto add = [&](const Strings& parts) {
        found.push_back({row.text(0), is_testable ? parts : Strings{}, list(2)});
      };
      Strings group = list(3);
      for (const std::string& expression : list(4)) {
        add({expression});
        group.push_back(expression);
      }
      if (group.size() > 1 && row.cells[5]) add(row.flag(5) ? group : Strings{});
    }
    return found;
  }

  // A query for conditions, each with its share of the sampled rows and the number of pages that those lie on.
  std::string conditions_query(const Strings& parts) const {
    const double page_share = std::min(1.0, kSampledPages * 8192 / std::max(table_.rows * table_.row_bytes, 1.0));
    Strings selected;
    Strings names;
    Strings conditions;
    for (const std::string& part : parts) {
      const std::string& name = names.emplace_back(fmt::format("e{}", names.size()));
      selected.push_back(fmt::format("({}) AS {}", part, name));
      conditions.push_back(fmt::format("{} || coalesce(' = ' || quote_literal({}), ' IS NULL')",
                                       connection_.literal("(" + part + ")"), name));
    }
    std::string query = fmt::format(
        R"(WITH s AS MATERIALIZED (SELECT (ctid::text::point)[0] AS page, {0} FROM {1} TABLESAMPLE SYSTEM ({2}) REPEATABLE ({3})
                                   WHERE random() < {4}),
                total AS (SELECT count(*)::float8 AS n FROM s),
                g AS (SELECT {5} AS condition, count(*) / min(n) AS share, count(DISTINCT page) AS pages, min(page) AS first
                      FROM s, total GROUP BY {6} HAVING count(*) >= {7})
           (SELECT condition, share, pages FROM g ORDER BY share DESC, 1 LIMIT {8})
           UNION (SELECT condition, share, pages FROM g ORDER BY first DESC, 1 LIMIT {9}))",
        join(selected, ", "), name_, 100 * page_share, seed_, kSampledRows / std::max(table_.rows * page_share, 1.0),
        join(conditions, " || ' AND ' || "), join(names, ", "), kFewestPages, kFrequentValues, kNewestValues);
    if (parts.size() > 1) return query;
    // An expression that follows time drifts at its ends.
    for (const auto& [comparison, quantile] : {std::pair("<=", 0.04), {">=", 0.85}, {">=", 0.96}}) {
      query += fmt::format(
          " UNION (SELECT {0} || quote_literal(cut), count(*) / min(n), count(DISTINCT page) FROM s, total,"
          " (SELECT percentile_disc({1}) WITHIN GROUP (ORDER BY e0) AS cut FROM s) c WHERE e0 {2} cut GROUP BY cut)",
          connection_.literal(fmt::format("({}) {} ", parts.front(), comparison)), quantile, comparison);
    }
    return query;
  }

  // Nothing if it cannot be tested, as for a type without an order.
  std::optional<DerivedError> worst_error(const Statistic& statistic) {
    if (statistic.parts.empty()) return std::nullopt;
    DerivedError worst{statistic.subject};
    try {
      const double total = explainer_.planned_rows("SELECT FROM " + name_);
      connection_.query(fmt::format("SELECT setseed({})", static_cast<double>(seed_) / kSeeds));
      for (const Row& row : connection_.query_giving_way(conditions_query(statistic.parts), table_.name)) {
        const double estimated = explainer_.planned_rows(fmt::format("SELECT FROM {} WHERE {}", name_, row.text(0)));
        const double rows = row.number(1) * total;
        const double noise = kRootError / std::sqrt(row.number(2));
        const double error = std::max(rows * std::pow(std::max(0.0, 1 - noise), 2) / std::max(estimated, 1.0),
                                      estimated / std::max(rows * std::pow(1 + noise, 2), 1.0));
        if (error > worst.sure_error) worst = {statistic.subject, estimated, rows, error};
      }
    } catch (const ServerError& error) {
      if (error.ends_connection() || error.kind() == ServerError::Kind::Busy) throw;
      return std::nullopt;
    }
    return worst;
  }

  PostgresConnection& connection_;
  const TableInfo& table_;
  std::string name_;
  uint64_t seed_;
  PostgresExplainer explainer_{connection_};
};

}  // namespace

DerivedTest PostgresDerivedStatistics::test(const TableInfo& table, uint64_t seed) {
  return table.derived_statistics.empty() ? DerivedTest{} : Tester(connection_, table, seed).run();
}

}  // namespace histkeeper
