// Columns that are hard to sample, or hard for an optimizer to read.
#include <random>

#include "collectors/engines/registry.h"
#include "stats/compare/optimizer_model.h"
#include "support/database.h"

namespace histkeeper::test {

class Accuracy : public ServerTest {
 protected:
  // t(id, v), where `value` is SQL of the row's number i.
  void create(const std::string& type, const std::string& value, int64_t rows) {
    db.sql(
        fmt::format("DROP TABLE IF EXISTS t;\nCREATE TABLE t (id INT PRIMARY KEY, v {});\nINSERT INTO t SELECT i, {} "
                    "FROM {};\nANALYZE TABLE t",
                    type, value, db.numbers(1, rows)));
  }
  // Once with a scan for the closer look, and once as for a table that is too large for that.
  void expect_within(double factor, const Strings& conditions) {
    for (const char* policy : {"", "defaults: {max_scan_mb: 0}\n"}) {
      configure(policy);
      output({"once", "--force"});
      for (const std::string& where : conditions) EXPECT_LT(db.q_error(where, "t"), factor) << where << " " << policy;
    }
  }
};
ON_SERVERS(Accuracy, "mysql", "mariadb");

TEST_P(Accuracy, TextThatFollowsOrCyclesAlongTheKey) {
  create("VARCHAR(40)", "CONCAT('invoice-', i)", 50'000);
  expect_within(1.3, {"v > 'invoice-5'", "v BETWEEN 'invoice-23' AND 'invoice-25'"});
  create("VARCHAR(40)", "CONCAT('slot-', 10000 + i % 7001)", 100'000);
  expect_within(1.3, {"v < 'slot-10500'", "v BETWEEN 'slot-12000' AND 'slot-12500'"});
}

TEST_P(Accuracy, ARhythmInStepWithTheProbes) {
  for (const int period : {1000, 133}) {
    create("TINYINT", fmt::format("FLOOR(i % {0} * 24 / {0})", period), 200'000);
    expect_within(1.3, {"v BETWEEN 0 AND 3", "v BETWEEN 8 AND 11", "v >= 20"});
  }
}

TEST_P(Accuracy, ARunBetweenTheProbes) {
  create("INT", "IF(i BETWEEN 201300 AND 201799, i, NULL)", 400'000);
  expect_within(2.5, {"v IS NOT NULL"});
  create("INT", "i BETWEEN 101300 AND 101999", 200'000);
  expect_within(1.6, {"v = 1"});
}

TEST_P(Accuracy, FrequentValuesThatFollowTheKey) {
  create("INT", "FLOOR(EXP(i / 15000))", 200'000);
  expect_within(1.3, {"v = 7", "v = 11", "v = 12", "v = 15", "v = 19", "v = 23"});
}

TEST_P(Accuracy, AColumnThatOnlyTheNewestRowsFill) {
  create("INT", "IF(i > 188000, i DIV 400 * 10000 + i, NULL)", 200'000);
  // These runs are only three closer probes long, so it takes the scan to place their ends.
  once();
  for (int64_t first = 190'000; first < 194'000; first += 400)
    EXPECT_LT(db.q_error(fmt::format("v BETWEEN {} AND {}", first * 26, (first * 26) + 399), "t"), 1.5) << first;
}

TEST_P(Accuracy, AWeekOfDatesAtAnyPlaceInItsMonthOrYear) {
  const auto day = [](const std::string& number) { return "DATE '2021-01-01' + INTERVAL " + number + " DAY"; };
  Strings weeks;
  for (int first = 690; first < 780; first += 9)
    weeks.push_back("v BETWEEN " + day(std::to_string(first)) + " AND " + day(std::to_string(first + 6)));
  for (const auto& [number, rows] :
       {std::pair("i DIV 60", 90'000), {"i * 7 % 1501", 15'010}, {"CRC32(i) % 1500", 60'000}}) {
    SCOPED_TRACE(number);
    create("DATE", day(number), rows);
    // The servers count six of the seven days, and 140 sampled rows may be off by a quarter. A month's jump makes it 3.
    expect_within(1.6, weeks);
  }
}

TEST_P(Accuracy, TextThatDiffersOnlyAfterALongPrefix) {
  const std::string prefix = "https://files.example.test/customer-uploads/2026/";
  create("VARCHAR(200)", "CONCAT('" + prefix + "', i)", 50'000);
  expect_within(1.3, {"v <> '" + prefix + "77'"});
  EXPECT_THAT(output({"show", "app.t"}),
              HasSubstr(db.kind() == "mysql" ? "no histogram: a new histogram would be" : "equi-height"));
  EXPECT_THAT(output({"audit", "app.t"}), Not(HasSubstr("once --force")));
  create("VARCHAR(200)", "IF(i % 50, CONCAT('x', i), CONCAT('" + prefix + "', i))", 50'000);
  expect_within(1.3, {"v <> '" + prefix + "50'", "v >= 'x2'"});
  EXPECT_LT(db.explain("v = '" + prefix + "50'", "t"), 100);
}

TEST_P(Accuracy, ShowGivesTheMeasuredError) {
  db.create_orders(100'000);
  once();
  const Json shown = json({"show", "app.orders.amount"}).at("columns").items().at(0);
  EXPECT_THAT(shown.at("measured_error").as_number(), ::testing::AllOf(::testing::Ge(1), ::testing::Lt(1.3)));
  EXPECT_THAT(output({"show", "app.orders.amount"}), HasSubstr("measured error: 1."));
}

// Columns of random types, shapes and layouts. The server's EXPLAIN judges both the model and the histograms.
TEST_P(Accuracy, OnASmallZooTheModelIsRightAndNoColumnIsFarOff) {
  std::mt19937_64 random(test_seed());
  const Strings layouts = {"i * i % 99991 / 99991", "i / 60001", "i % 977 / 977", "(i DIV 300) * 7919 % 1009 / 1009"};
  const Strings shapes = {"FLOOR((#) * 1e6)", "FLOOR(EXP((#) * 9))", "FLOOR((#) * 30)",
                          "IF((#) < 0.7, NULL, FLOOR((#) * 5000))", "IF((#) > 0.8, 2900000, FLOOR((#) * 5000))"};
  const std::vector<std::pair<std::string, std::string>> types = {
      {"INT", "#"},
      {"DECIMAL(10,2)", "# / 100"},
      {"DOUBLE", "# / 8e0"},
      {"DATETIME", "TIMESTAMP '2000-01-01 00:00:00' + INTERVAL # MINUTE"},
      {"VARCHAR(20)", "CONCAT('k', LPAD(#, 7, '0'))"}};
  const Stop stop;
  for (int round = 0; round < 12; ++round) {
    const auto& [type, spelling] = types[random() % types.size()];
    const std::string shape = replace_all(spelling, "#", shapes[random() % shapes.size()]);
    const std::string value = replace_all(shape, "#", "1e0 * " + layouts[random() % layouts.size()]);
    SCOPED_TRACE(value);
    create(type, value, 60'000);
    const auto server = connect_server({.endpoint = parse_server_url(db.url())}, stop);
    const TableInfo table = server->catalog->describe({"app", "t"});
    const Column& column = table.column("v");
    const Ranker ranker = server->catalog->ranker(column);
    const SampleBuffer sample = server->sampler->scan(table, {&column}, {.rows = 3000, .seed = random()});
    const std::vector<Condition> conditions =
        make_conditions(sample.layout(), server->catalog->sort(column, sample.column(0).cells)).conditions;
    const std::vector<double> actual = server->explainer->count(table, column, conditions);
    for (const bool with_histogram : {false, true}) {
      if (with_histogram) output({"once", "--force"});
      const auto installed = server->statistics->read(table, column);
      ASSERT_EQ(installed.has_value(), with_histogram);
      const auto predicted = predict(server->statistics->traits().optimizer,
                                     installed ? &installed->histogram : nullptr, column.type, ranker, conditions);
      const auto explained = server->explainer->explain(table, column, conditions);
      for (size_t i = 0; i < conditions.size(); ++i) {
        EXPECT_LT(q_error(predicted[i], explained[i]), 1.5) << join(conditions[i].values, " ") << " " << explained[i];
        EXPECT_LT(with_histogram ? q_error(explained[i], actual[i]) : 1, 2) << join(conditions[i].values, " ");
      }
    }
  }
}

class AccuracyOnMariaDb : public Accuracy {};
ON_SERVERS(AccuracyOnMariaDb, "mariadb");

TEST_P(AccuracyOnMariaDb, TimesOnWholeMinutesOrDays) {
  for (const char* unit : {"MINUTE", "DAY"}) {
    const auto time = [&](const std::string& count) {
      return fmt::format("TIMESTAMP '2024-01-01 00:00:00' + INTERVAL {} {}", count, unit);
    };
    create("DATETIME", time("i % 700"), 35'000);
    Strings conditions;
    for (int i = 50; i < 70; ++i) conditions.push_back("v = " + time(std::to_string(i)));
    conditions.push_back("v BETWEEN " + time("56") + " AND " + time("58"));
    expect_within(1.35, conditions);
  }
}

TEST_P(AccuracyOnMariaDb, AWideGapHoldsNoRows) {
  create("INT", "IF(i % 2, i, 1000000 + i)", 20'000);
  expect_within(1.3, {"v BETWEEN 19900 AND 20000"});
  EXPECT_LT(db.explain("v BETWEEN 20001 AND 1000000", "t"), 10) << "of a bucket's 78";
}

TEST_P(AccuracyOnMariaDb, NarrowRangesOfText) {
  create("VARCHAR(40)", "CONCAT('customer-invoice-', 100000 + i)", 20'000);
  Strings conditions;
  for (int from = 105'000; from < 105'200; from += 10)
    conditions.push_back(fmt::format("v BETWEEN 'customer-invoice-{}' AND 'customer-invoice-{}'", from, from + 59));
  expect_within(1.5, conditions);
}

TEST_P(AccuracyOnMariaDb, IndexStatisticsFollowTheRowCount) {
  // InnoDB misses this load, and waits for further changes.
  db.sql(
      "SET GLOBAL innodb_stats_auto_recalc = OFF;\nCREATE TABLE t (id INT PRIMARY KEY, g INT, v INT, KEY "
      "(g));\nANALYZE TABLE t;\n"
      "INSERT INTO t SELECT i, i % 20, i % 7 FROM " +
      db.numbers(1, 100'000) + ";\nSET GLOBAL innodb_stats_auto_recalc = ON");
  const auto lookup_error = [&] {
    return ratio(
        db.sql("EXPLAIN SELECT SUM(v) FROM seq_1_to_8 STRAIGHT_JOIN t FORCE INDEX (g) ON g = seq").back().number(8),
        5000);
  };
  ASSERT_GT(lookup_error(), 5);
  configure("", "", set_up_keeper(db));
  once();
  EXPECT_LT(lookup_error(), 2.5);
  EXPECT_EQ(db.count("db_name = 'app'", "mysql.table_stats"), 0);
}

TEST_P(Accuracy, AConstantColumnGetsOneCloserLookAndNotOneWithEveryRefresh) {
  db.sql(
      "CREATE TABLE t (id INT PRIMARY KEY, v INT, kind INT, deleted_at DATETIME);\nINSERT INTO t SELECT i, i % 7, 1, "
      "NULL FROM " +
      db.numbers(1, 100'000) + ";\nANALYZE TABLE t");
  configure();
  EXPECT_THAT(once(), HasSubstr("for a closer look at kind, deleted_at"));
  db.sql("UPDATE t SET v = 9 WHERE id % 8 = 0");
  EXPECT_THAT(once() + output({"once", "--force"}), Not(HasSubstr("closer look")));
  db.sql("UPDATE t SET deleted_at = '2020-01-01' WHERE id % 250 = 0");
  EXPECT_THAT(output({"once", "--force"}), HasSubstr("for a closer look at deleted_at,"));
}

}  // namespace histkeeper::test
