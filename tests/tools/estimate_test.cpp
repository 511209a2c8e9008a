#include "tools/estimate/estimate.h"

#include <cmath>

#include "stats/compare/difference.h"
#include "support/checks.h"
#include "support/samples.h"
#include "tools/estimate/groups.h"
#include "tools/estimate/selectivity.h"

namespace histkeeper::test {
namespace {

Histogram uniform_values(int count) {
  return {.singleton = false, .buckets = {{"1", std::to_string(count), 1, static_cast<double>(count)}}};
}

// a: 1 to 100, and 20% NULL. s: 'it''s' 25%, 'Open' 75%. x and y have no histogram.
TableStatistics example_statistics() {
  TableStatistics statistics{{.rows = 1e6}};
  for (const char* name : {"a", "b", "x", "y"}) statistics.table.columns.push_back({name, integers()});
  statistics.table.columns.push_back({.name = "s", .type = {.max_length = 42}, .collation = "utf8mb4_0900_ai_ci"});
  statistics.histograms["a"] = {.singleton = false, .null_share = 0.2, .buckets = {{"1", "100", 0.8, 100}}};
  statistics.histograms["b"] = uniform_values(10);
  statistics.histograms["s"] = {.data_type = DataType::String,
                                .buckets = {{"it's", "it's", 0.25}, {"Open", "Open", 1}}};
  return statistics;
}

double selectivity(const std::string& where) {
  return estimate_selectivity(example_statistics(), parse_predicate(where)).value;
}

double groups(const TableStatistics& statistics, const std::string& terms, bool rollup = false, double rows = 1e6) {
  return estimate_groups(statistics, parse_group_terms(terms), rows, rollup).value;
}

}  // namespace

TEST(Selectivity, FollowsTheRules) {
  const std::vector<std::pair<const char*, double>> cases = {
      {"a = 5", 0.008},
      {"a <> 5", 0.792},
      {"a != 5", 0.792},
      {"a < 11", 0.08},
      {"a <= 10", 0.08},
      {"a > 90", 0.08},
      {"a >= 91", 0.08},
      {"a IS NULL", 0.2},
      {"a IS NOT NULL", 0.8},
      {"a BETWEEN 11 AND 20", 0.08},
      {"a NOT BETWEEN 11 AND 20", 0.72},
      {"a IN (1, 2, 2, 500)", 0.016},
      {"a NOT IN (1, 2)", 0.784},
      {"11 > A", 0.08},
      {"a = 2.5", 0},
      {"s = 'OPEN'", 0.75},
      {"`s` = 'it''s'", 0.25},
      {"s LIKE 'op%'", 0.75},
      {"s NOT LIKE 'it%%'", 0.75},
      {"s LIKE 'op'", 0},
      {"s LIKE '%'", 1},
      // Constants
      {"a <= ABS(-34)", 0.272},
      {"a <= FLOOR(2.5)", 0.016},
      {"(1 + 2) * 3 >= a", 0.072},
      {"s = LOWER(CONCAT('OP', 'EN'))", 0.75},
      // Three-valued logic
      {"a = NULL", 0},
      {"NOT a = NULL", 0},
      {"a NOT IN (1, NULL)", 0},
      {"a IN (1, NULL)", 0.008},
      {"NOT (a < 11)", 0.72},
      {"a NOT BETWEEN NULL AND 90", 0.08},
      // One column combines exactly; others are taken as independent
      {"a > 10 AND a <= 20", 0.08},
      {"a < 5 AND a > 50", 0},
      {"a <= 50 OR a <= 10 OR a IS NULL", 0.6},
      {"a > 10 AND b = 1 AND a <= 20", 0.008},
      {"a IS NULL OR b = 1", 0.28},
      {"NOT (a IS NULL AND b = 1)", 0.98},
      // No histogram
      {"x = 1", 0.1},
      {"x < 1", 1.0 / 3},
      {"x BETWEEN 1 AND 2", 0.25},
      {"x IN (1, 2)", 0.2},
      {"x IN (1, 2, 3, 4, 5, 6)", 0.5},
      {"x NOT IN (1, NULL)", 0}};
  for (const auto& [where, share] : cases) EXPECT_NEAR(selectivity(where), share, 1e-9) << where;
  EXPECT_TRUE(estimate_selectivity(example_statistics(), parse_predicate("x = 1")).steps.at(0).fallback);
}

TEST(Selectivity, PointsAtMistakes) {
  const auto problem = [](const std::string& where) { return error_of<UsageError>([&] { selectivity(where); }); };
  EXPECT_EQ(problem("a = 1 AND b ~ 2"),
            "expected a comparison, IS, LIKE, BETWEEN or IN at character 13\n  a = 1 AND b ~ 2\n              ^");
  EXPECT_THAT(problem("s = 'open"), HasSubstr("never closed at character 5"));
  EXPECT_THAT(problem("a = 1 / 0"), HasSubstr("not a finite number"));
  EXPECT_THAT(problem("aa = 1"), HasSubstr("did you mean 'a'"));
  EXPECT_THAT(problem("s LIKE '%en'"), HasSubstr("only for a fixed prefix"));
  EXPECT_THAT(problem("a = 'x'"), HasSubstr("'x' is not a value of type int"));
  EXPECT_THAT(problem(std::string(100, '(') + "a = 1" + std::string(100, ')')), HasSubstr("nested more than 64"));
  EXPECT_THAT(problem(std::string(70000, ' ')), HasSubstr("longer than"));
}

TEST(Selectivity, ReadsThePresentAndIntervals) {
  const Instant now = Instant(std::chrono::seconds(1'711'888'200));
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"NOW()", "2024-03-31 12:30:00"},
      {"CURRENT_DATE", "2024-03-31"},
      {"current_date - INTERVAL 7 DAY", "2024-03-24"},
      {"NOW() - INTERVAL '1 day 2 hours'", "2024-03-30 10:30:00"},
      {"CURRENT_TIMESTAMP - INTERVAL 1 MONTH", "2024-02-29 12:30:00"}};
  for (const auto& [constant, moment] : cases)
    EXPECT_THAT(parse_predicate("t > " + constant, now).constants.at(0).value_or(""), ::testing::StartsWith(moment));
  EXPECT_THAT(error_of<UsageError>([&] { parse_predicate("t > NOW() - INTERVAL 1 AEON", now); }),
              HasSubstr("at character"));
}

TEST(Groups, FollowTheFormulas) {
  TableStatistics statistics = example_statistics();
  EXPECT_DOUBLE_EQ(groups(statistics, "a"), 101);
  EXPECT_DOUBLE_EQ(groups(statistics, "x"), 1000);
  EXPECT_DOUBLE_EQ(groups(statistics, "a, b, a"), 101 * std::pow(10, 0.67));
  EXPECT_DOUBLE_EQ(groups(statistics, "MOD(a, 2)"), 1000);
  EXPECT_DOUBLE_EQ(groups(statistics, "b, a + 1"), 10 * 1000);
  EXPECT_DOUBLE_EQ(groups(statistics, "a", false, 40), 40);
  EXPECT_DOUBLE_EQ(groups(statistics, "a, b", false, 40), std::pow(40, 0.9));
  statistics.table.indexes = {{"hashed", {"a"}, {5}, true}, {"by_b", {"b", "x", "y"}, {12, 300, 9000}}};
  EXPECT_DOUBLE_EQ(groups(statistics, "x, b"), 300);
  EXPECT_DOUBLE_EQ(groups(statistics, "b"), 10) << "built from every row";
  statistics.histograms["b"].sampling_rate = 0.1;
  EXPECT_DOUBLE_EQ(groups(statistics, "a, b"), 101 * std::pow(12, 0.67));
  EXPECT_DOUBLE_EQ(groups(statistics, "b, x, y", true), 9000 + 1 + 12 + 300);
}

TEST(Groups, RollupHasNoStepAtTheBlend) {
  TableStatistics statistics = example_statistics();
  const auto added = [&](double count) {
    statistics.table.indexes = {{"by_both", {"x", "y"}, {40, count}}};
    return groups(statistics, "x, y", true) - count;
  };
  EXPECT_DOUBLE_EQ(added(49), 1 + 7);
  EXPECT_DOUBLE_EQ(added(55), 1 + 40);
  for (int hundredths = 4900; hundredths < 5600; ++hundredths)
    EXPECT_NEAR(added(hundredths / 100.0), added((hundredths + 1) / 100.0), 0.07);
}

TEST(Differences, MeasureTheRowsThatMoved) {
  const Column column{"a", integers()};
  EXPECT_NEAR(compare_histograms(uniform_values(1000), uniform_values(1000), column, 12).moved, 0, 1e-12);
  EXPECT_NEAR(compare_histograms(uniform_values(1000), uniform_values(1250), column, 12).moved, 0.2, 1e-9);
  const Difference listed =
      compare_histograms({.buckets = {{"1", "1", 1}}}, {.buckets = {{"1", "1", 0.7}, {"2", "2", 1}}}, column, 12);
  ASSERT_EQ(listed.slices.size(), 2);
  EXPECT_EQ(slice_text(listed.slices[1], DataType::Int), "2");
  EXPECT_NEAR(listed.moved, 0.3, 1e-9);
}

}  // namespace histkeeper::test
