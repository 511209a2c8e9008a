// The searches of `trial` and `diagnose`, and the rules by which they compare measurements.
#include "tools/trial/search.h"

#include "support/checks.h"

namespace histkeeper::test {
namespace {

// A plan that examines a thousand rows for each millisecond.
Measurement taking(double millis) { return {fmt::format("plan {}", millis), millis / 1000, false, millis * 1000}; }

Measurement measured(double millis, double rows_examined, double cpu_millis = 0) {
  return {"", millis / 1000, false, rows_examined, cpu_millis / 1000};
}

Measurement stopped_after(double millis) { return {"", millis / 1000, true}; }

TEST(Measurements, AreSlowerByTimeAloneOnlyFromTwiceAsLong) {
  EXPECT_FALSE(is_slower(measured(190, 1000), measured(100, 1000)));
  EXPECT_TRUE(is_slower(measured(210, 1000), measured(100, 1000)));
  EXPECT_FALSE(is_slower(measured(0.9, 1000), measured(0.1, 1000))) << "under a millisecond is noise";
}

TEST(Measurements, NeedLessOfADifferenceInTimeWhereTheRowsAgree) {
  EXPECT_TRUE(is_slower(measured(125, 1250), measured(100, 1000)));
  EXPECT_FALSE(is_slower(measured(115, 1250), measured(100, 1000)));
  EXPECT_TRUE(is_slower(measured(101, 2000), measured(100, 1000)));
  EXPECT_FALSE(is_slower(measured(99, 9000), measured(100, 1000)));
  EXPECT_FALSE(is_slower(measured(125, 15), measured(100, 1))) << "a few rows are no evidence";
}

TEST(Measurements, GoByCpuTimeWhereBothHaveIt) {
  EXPECT_FALSE(is_slower(measured(500, 1000, 100), measured(100, 1000, 100)));
  EXPECT_TRUE(is_slower(measured(500, 1000, 100), measured(100, 1000)));
}

TEST(Measurements, ThatHitTheTimeLimitAreSlowerAndNoCure) {
  EXPECT_TRUE(is_slower(stopped_after(100), taking(90)));
  EXPECT_FALSE(is_slower(stopped_after(900), stopped_after(100)));
  EXPECT_FALSE(is_cured(stopped_after(10), taking(900)));
  EXPECT_TRUE(is_cured(taking(10), stopped_after(900)));
}

TEST(Measurements, AreACureAtHalfTheCostOrAThirdOfTheRowsInNoMoreTime) {
  EXPECT_TRUE(is_cured(taking(45), taking(100)));
  EXPECT_FALSE(is_cured(taking(60), taking(100)));
  EXPECT_TRUE(is_cured(measured(110, 300), measured(100, 1000)));
  EXPECT_FALSE(is_cured(measured(130, 300), measured(100, 1000)));
}

TEST(Measurements, AreAlikeOrDifferPlainlyOrNeedAnotherRun) {
  EXPECT_TRUE(are_alike(taking(100), taking(110)));
  EXPECT_TRUE(differ_plainly(taking(100), taking(310)));
  EXPECT_FALSE(are_alike(measured(100, 1000), measured(90, 4000)));
  EXPECT_FALSE(differ_plainly(measured(100, 1000), measured(90, 4000)));
}

TEST(Measurements, KeepTheQuickestOfTheirRuns) {
  Measurement merged = stopped_after(50);
  for (const Measurement& run : {measured(80, 10), stopped_after(70), measured(60, 12), measured(90, 11)})
    merged.merge(run);
  EXPECT_FALSE(merged.timed_out);
  EXPECT_EQ(merged.seconds, 0.06);
  EXPECT_EQ(merged.work, 12);
}

// A query's time in milliseconds, with those candidates in place.
using Millis = std::function<double(const Choice&)>;

SearchResult best_of(const Choice& usual, const std::vector<Millis>& queries,
                     const std::vector<Choice>& alternatives = {}) {
  std::set<std::pair<size_t, Choice>> asked;
  return search_best_set({.queries = std::vector(queries.size(), SearchSpace::Query{{0, 1, 2, 3}, alternatives}),
                          .usual = usual,
                          .measure = [&](size_t query, const Choice& installed) {
                            EXPECT_TRUE(asked.emplace(query, installed).second) << "it is measured twice";
                            return taking(queries.at(query)(installed));
                          }});
}

Millis with_all_of(const Choice& needed, double millis, double otherwise = 100) {
  return [=](const Choice& installed) { return std::ranges::includes(installed, needed) ? millis : otherwise; };
}

TEST(BestSet, HasEveryHarmlessCandidateAndNamesThoseThatDecide) {
  const SearchResult result = best_of({0, 1, 2}, {with_all_of({1, 2}, 10)});
  EXPECT_EQ(result.chosen, (Choice{0, 1, 2}));
  EXPECT_EQ(result.queries.at(0).deciding, (Choice{1, 2}));
  EXPECT_TRUE(result.left_out.empty());
}

TEST(BestSet, LeavesOutTheCulpritThatTheOtherQueriesMissLeast) {
  const SearchResult result = best_of({0, 1, 2}, {with_all_of({0, 1}, 900), with_all_of({0}, 10)});
  EXPECT_EQ(result.chosen, (Choice{0, 2}));
  ASSERT_EQ(result.left_out.size(), 1);
  EXPECT_EQ(result.left_out.at(1).query, 0);
  EXPECT_EQ(result.left_out.at(1).with.seconds, 0.9);
}

TEST(BestSet, LeavesOutSeveralWhereEachOfThemHarms) {
  const auto millis = [](const Choice& installed) {
    return installed.contains(0) || installed.contains(2) ? 900 : 100;
  };
  EXPECT_EQ(best_of({0, 1, 2}, {millis}).chosen, Choice{1});
}

TEST(BestSet, AcceptsALossOnlyForAFarGreaterGainThatNeedsIt) {
  const Millis report = with_all_of({0}, 100, 300);
  const Millis lookup = with_all_of({0}, 2.5, 1);
  const SearchResult result = best_of({0, 1}, {report, lookup});
  EXPECT_EQ(result.chosen, (Choice{0, 1}));
  EXPECT_TRUE(result.left_out.empty());
  EXPECT_EQ(best_of({}, {report, lookup}, {{0}}).chosen, Choice{0});
  EXPECT_EQ(best_of({0, 1}, {report, with_all_of({0}, 30, 1)}).chosen, Choice{1}) << "29 ms are too much for 200";
  EXPECT_EQ(best_of({0, 1}, {report, with_all_of({1}, 2.5, 1)}).chosen, Choice{0}) << "the gain does not need it";
}

TEST(Balances, AreNeverAcceptableWithARunThatWasStopped) {
  Balance balance;
  EXPECT_TRUE(balance.is_acceptable());
  balance.add_gain(taking(1), taking(9000));
  balance.add_loss(taking(200), taking(1));
  EXPECT_TRUE(balance.is_acceptable());
  balance.add_loss(stopped_after(260), taking(1));
  EXPECT_FALSE(balance.is_acceptable());
}

TEST(BestSet, TakesOfAnAlternativeOnlyWhatHelps) {
  EXPECT_EQ(best_of({0}, {with_all_of({3}, 10)}, {{2, 3}}).chosen, (Choice{0, 3}));
  EXPECT_EQ(best_of({0}, {with_all_of({3}, 100)}, {{2, 3}}).chosen, Choice{0});
}

TEST(BestSet, NamesAGainThatWouldCostAnotherQueryMore) {
  const SearchResult result = best_of({}, {with_all_of({3}, 10), with_all_of({3}, 900)}, {{3}});
  EXPECT_EQ(result.chosen, Choice{});
  EXPECT_EQ(result.forgone.at(0).candidates, Choice{3});
  EXPECT_EQ(result.forgone.at(0).loss.query, 1);
}

Choice cure_among(const std::vector<Choice>& groups, const Millis& millis) {
  return search_cure(groups, {}, [&](const Choice& installed) { return taking(millis(installed)); });
}

TEST(CureSearch, FindsTheLeastThatCuresOrNothing) {
  EXPECT_EQ(cure_among({{0}, {1, 2, 3}}, with_all_of({1, 3}, 10)), (Choice{1, 3}));
  EXPECT_EQ(cure_among({{0}, {1, 2, 3}}, with_all_of({1}, 70)), Choice{});
}

TEST(CureSearch, PrefersTheEarlierGroupUnlessALaterOneHalvesWhatIsLeft) {
  const auto second_takes = [](double millis) {
    return [=](const Choice& installed) { return installed.contains(1) ? millis : with_all_of({0}, 30)(installed); };
  };
  EXPECT_EQ(cure_among({{0}, {1}}, second_takes(20)), Choice{0});
  EXPECT_EQ(cure_among({{0}, {1}}, second_takes(10)), Choice{1});
}

TEST(CureSearch, AddsALaterGroupToTheBestSoFar) {
  const auto millis = [](const Choice& installed) {
    return with_all_of({0, 1}, 5, with_all_of({0}, 30)(installed))(installed);
  };
  EXPECT_EQ(cure_among({{0}, {1}}, millis), (Choice{0, 1}));
}

}  // namespace
}  // namespace histkeeper::test
