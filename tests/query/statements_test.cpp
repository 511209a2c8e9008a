#include "collectors/mysql_common/workload.h"
#include "collectors/postgres/workload.h"
#include "query/sql/name_resolution.h"
#include "query/usage/trend.h"
#include "support/checks.h"
#include "support/seed.h"

namespace histkeeper::test {
namespace {

// Of the columns a, b and c in the tables t and u: in capitals for a filter, and with "?" for a possible use.
std::string uses(const std::string& sql, const Dialect& dialect = kMySqlDialect, bool cut_off = false,
                 const Views& views = {}) {
  const StatementNames names = read_names({sql, dialect.backticks ? "app" : "", cut_off}, dialect, views);
  Strings found;
  for (const std::string table : {"t", "u"}) {
    for (const std::string column : {"a", "b", "c"}) {
      const Use use = names.use_of({"app", table}, column);
      if (use != Use::None)
        found.push_back(table + "." + (use == Use::Filter ? upper(column) : column) +
                        (use == Use::Possible ? "?" : ""));
    }
  }
  return join(found, " ");
}

TEST(StatementNames, FollowClausesAndAliases) {
  for (const auto& [sql, expected] : std::vector<std::pair<std::string, std::string>>{
           {"SELECT c FROM t WHERE a = ? ORDER BY b", "t.A"},
           {"SELECT `x` . `c` FROM `app` . `t` `x` JOIN `u` AS `y` ON `y` . `a` = `x` . `b` WHERE `y` . `c` IN (...)",
            "t.b u.a u.C"},
           {"SELECT 1 FROM t, u WHERE t.a = u.a AND b < 3", "t.a t.B u.a u.B"},
           {"SELECT 1 FROM t LEFT JOIN v ON v.id = t.a, u WHERE u.b = 1", "t.a u.B"},
           {"SELECT 1 FROM (t JOIN u USING (a))", "t.a u.a"},
           {"SELECT b, SUM(c) FROM t GROUP BY 1", "t.b"},
           {"SELECT DISTINCT a FROM t", "t.a"},
           {"SELECT EXTRACT(YEAR FROM u) FROM t WHERE a IS DISTINCT FROM u", "t.A"},
           {"SELECT 1 FROM (SELECT a AS x FROM t) d WHERE d.x = 1", "t.a"},
           {"WITH w AS (SELECT * FROM t) SELECT 1 FROM w y WHERE y.b > 1", "t.B"},
           {"WITH w (x) AS (SELECT * FROM t) SELECT 1 FROM w y WHERE y.x > 1", "t.a? t.b? t.c?"},
           {"SELECT DISTINCTROW a FROM t", "t.a"},
           {"SELECT 1 FROM t WHERE DUPLICATE = ? AND b = ?", "t.B"},
           {"CREATE TEMPORARY TABLE report AS SELECT id FROM t WHERE c = ?", "t.C"},
           {"SELECT 1 FROM t WHERE EXISTS (SELECT 1 FROM u WHERE u.c = 1) FOR UPDATE", "u.C"},
           {"SELECT 1 FROM t WHERE a = 1 UNION SELECT c FROM u WHERE u.b = 1", "t.A u.A u.B"},
           {"UPDATE t SET c = c + 1 WHERE a = 1", "t.A"},
           {"DELETE FROM t WHERE lower(b) = 'a' /* AND c */", "t.B"},
           {"INSERT INTO t (a, b) VALUES (...) ON DUPLICATE KEY UPDATE u = 1", ""},
           {"INSERT INTO t SELECT * FROM u WHERE b = 1", "u.B"},
           {"EXECUTE SELECT 1 FROM T WHERE A = ?", "t.A"},
           {"SELECT 1 FROM other.t WHERE a = 1", ""},
           {"EXPLAIN SELECT 1 FROM t WHERE a = 1", ""},
           {"SELECT ALL 1 FROM t WHERE a = 1", ""},
           {"EXECUTE SELECT ALL 1 FROM t WHERE a = 1", ""},
           {"EXECUTE ANALYZE TABLE t UPDATE HISTOGRAM ON a USING DATA ?", ""},
           {"CALL report(?)", "t.a? t.b? t.c? u.a? u.b? u.c?"}})
    EXPECT_EQ(uses(sql), expected) << sql;
  EXPECT_EQ(uses(R"(PREPARE p (int) AS SELECT 1 FROM ONLY "t" WHERE "a" = $1 AND $x$ b $x$ > '\' OR c::int = 1)",
                 kPostgresDialect),
            "t.A t.C");
}

TEST(StatementNames, ACutOffStatementCountsForAllThatItMayName) {
  EXPECT_EQ(uses("SELECT 1 FROM t WHERE a = ? AND", kMySqlDialect, true), "t.A t.b? t.c? u.a? u.b? u.c?");
  EXPECT_EQ(uses("SELECT 1 FROM t JOIN", kMySqlDialect, true), "t.a? t.b? t.c? u.a? u.b? u.c?");
  EXPECT_EQ(uses("INSERT INTO t VALUES (?), (?", kMySqlDialect, true), "");
}

TEST(StatementNames, GoThroughViews) {
  const Views views = {{{"app", "v"}, "select `app`.`t`.`a` AS `x` from `app`.`t`"},
                       {{"app", "loop"}, "SELECT 1 FROM loop"},
                       {{"app", "hidden"}, ""},
                       {{"app", "parent"}, "SELECT FROM app.u"}};
  EXPECT_EQ(uses("SELECT 1 FROM v WHERE x = 1", kMySqlDialect, false, views), "t.a");
  EXPECT_EQ(uses("SELECT 1 FROM loop", kMySqlDialect, false, views), "t.a? t.b? t.c? u.a? u.b? u.c?");
  EXPECT_EQ(uses("SELECT 1 FROM hidden", kMySqlDialect, false, views), "t.a? t.b? t.c? u.a? u.b? u.c?");
  EXPECT_EQ(uses("SELECT 1 FROM parent p WHERE p.b = 1", kPostgresDialect, false, views), "u.B");
}

TEST(StatementNames, KnownByAliasesMayStandForOtherTables) {
  const auto use = [](const std::string& sql, const TableName& table, const std::string& column) {
    return read_names({.text = sql, .known_by_aliases = true}, kPostgresDialect, {}).use_of(table, column);
  };
  EXPECT_EQ(use("SELECT 1 FROM one.t WHERE a = $1", {"one", "t"}, "a"), Use::Filter);
  EXPECT_EQ(use("SELECT 1 FROM one.t WHERE a = $1", {"two", "t"}, "a"), Use::Possible);
  EXPECT_EQ(use("SELECT 1 FROM one.t WHERE a = $1", {"two", "u"}, "a"), Use::None);
  EXPECT_EQ(use("SELECT 1 FROM t x WHERE x.a = $1", {"two", "u"}, "b"), Use::Possible);
  EXPECT_EQ(use("SELECT 1 FROM pg_class c WHERE c.oid = $1", {"two", "u"}, "b"), Use::None);
}

// The columns of app.t (id, a, b) and app.u (id, a, c, d) that `columns: used` keeps for the statement.
std::string likely_uses(const StatementText& statement) {
  const StatementNames names = read_names(statement, statement.known_by_aliases ? kPostgresDialect : kMySqlDialect, {});
  Strings used;
  for (const auto& [table, columns] :
       std::map<std::string, Strings>{{"t", {"id", "a", "b"}}, {"u", {"id", "a", "c", "d"}}}) {
    for (const std::string& column : columns) {
      if (names.likely_use_of({"app", table}, columns, column) != Use::None) used.push_back(table + "." + column);
    }
  }
  return join(used, " ");
}

TEST(StatementNames, ThatAreCutOffLikelyUseOnlyTheTablesOfWhichTheyShowASign) {
  const auto cut_off = [](const std::string& sql) { return likely_uses({sql, "app", true}); };
  EXPECT_EQ(cut_off("SELECT id, a, c FROM t WHERE a = ? OR a = ? OR"), "t.id t.a t.b");
  EXPECT_EQ(cut_off("SELECT x.id, x.a, x.c FROM t x WHERE"), "t.id t.a t.b");
  EXPECT_EQ(cut_off("SELECT `t`.`id`, `t`.`a"), "t.id t.a t.b");
  EXPECT_EQ(cut_off("SELECT u1_0.id AS id1, u1_0.a a1, u1_0.C, u1_0.half_a_na"), "u.id u.a u.c u.d");
  EXPECT_EQ(cut_off("SELECT id, a AS first, b, "), "t.id t.a t.b");
  EXPECT_EQ(cut_off("SELECT x.id, x.a, "), "");
  EXPECT_EQ(cut_off("SELECT u0_.id, "), "u.id u.a u.c u.d");
  EXPECT_EQ(likely_uses({"CALL report()", "app"}), "t.id t.a t.b u.id u.a u.c u.d");
}

TEST(StatementNames, KnownByAliasesLikelyUseOnlyWhatTheyName) {
  EXPECT_EQ(likely_uses({.text = "SELECT x.b FROM t x WHERE x.a = $1", .known_by_aliases = true}), "t.a");
  EXPECT_EQ(likely_uses({.text = "SELECT 1 FROM other.u x WHERE c = $1", .known_by_aliases = true}), "u.c");
}

TEST(StatementText, LosesItsLiteralsAndComments) {
  EXPECT_EQ(without_literals(
                "SELECT /* user: ann */ t1.a,\n 'it''s\\' x', \"y\", x'AB', 1.5 # note\nFROM t1 -- more\nWHERE 'open",
                kMySqlDialect),
            "SELECT t1.a, ?, ?, ?, ? FROM t1 WHERE ?");
  EXPECT_EQ(without_literals(R"(SELECT "y", E'a\'b', $q$ $$ $q$, $1 /* a /* b */ c */)", kPostgresDialect),
            R"(SELECT "y", ?, ?, ?)");
}

Usage readings(const std::vector<double>& works, double calls = 10, double rows = 1, double seconds_per_row = 1e-6) {
  Usage usage;
  for (const double work : works)
    usage += usage_between({}, {calls, calls * work, calls * rows, calls * work * seconds_per_row});
  return usage;
}

TEST(UsageChange, NeedsWorkBeyondNoiseAndRowsAndATimeThatAgrees) {
  const Usage steady = readings({1000, 1000});
  EXPECT_TRUE(compare_usage(Measure::Work, steady, readings({2100, 2100})).is_slower_by(2));
  EXPECT_TRUE(compare_usage(Measure::Work, readings({2100, 2100}), steady).is_faster_by(2));
  EXPECT_FALSE(compare_usage(Measure::Work, steady, readings({1900, 1900})).is_slower_by(2));
  EXPECT_FALSE(compare_usage(Measure::Work, readings({100, 2800, 100}), readings({200, 5800})).is_slower_by(2));
  EXPECT_FALSE(compare_usage(Measure::Work, steady, readings({5000, 5000}, 10, 4)).is_slower_by(2));
  EXPECT_FALSE(compare_usage(Measure::Work, steady, readings({5000, 5000}, 10, 1, 1e-7)).is_slower_by(2));
  EXPECT_FALSE(compare_usage(Measure::Work, readings({1, 1}), readings({9, 9})).is_slower_by(2));
  EXPECT_EQ(usage_between(steady, readings({1000})), Usage{});
}

TEST(Usage, OfAnEarlierStoreKeepsItsWorkAndGainsItsTime) {
  const Usage now = readings({1000, 3000});
  EXPECT_EQ(Usage::deserialize(now.serialize()), now);
  Strings fields = split(now.serialize(), ' ');
  fields.resize(8);
  const Usage earlier = Usage::deserialize(join(fields, " "));
  EXPECT_EQ(earlier.scatters.front(), now.scatters.front());
  EXPECT_NEAR(earlier.cost_per_call(Measure::Time), 2000, 1e-6);
}

TEST(Trends, StayBoundedAndKeepAStepSharp) {
  Trend trend;
  for (int poll = 0; poll < 5000; ++poll) trend.add(kMonday + (poll * 10s), readings({poll < 1234 ? 100.0 : 900.0}));
  trend = Trend::deserialize(trend.serialize());
  ASSERT_EQ(trend.points.size(), Trend::kMostPoints);
  double calls = 0;
  for (const Trend::Point& point : trend.points) {
    EXPECT_NEAR(point.work / point.calls, point.from < kMonday + 12'340s ? 100 : 900, 1);
    calls += point.calls;
  }
  EXPECT_EQ(calls, 50'000);
}

}  // namespace
}  // namespace histkeeper::test
