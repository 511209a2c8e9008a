#include "stats/compare/judge.h"
#include "stats/compare/precision.h"
#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {
namespace {

constexpr int64_t kRows = 2'000'000;
using Winner = Judgement::Winner;

Cell shuffled(int64_t row) { return whole_number(scattered(row) * 1e6); }
Cell ascending(int64_t row) { return std::to_string(row); }

Judgement judged(const Drawn& drawn, const HistogramMaker& make, const Histogram* installed = nullptr) {
  return judge_candidate(drawn.layout, sorted(drawn.cells), make, installed, {});
}

Histogram soundly(const SampleLayout& layout, const SortedColumn& column) {
  return build_histogram(layout, column, {});
}

bool is_rough(const RowValue& value, uint64_t seed) {
  const Drawn drawn = draw(kRows, 200, 150, value, seed);
  return depends_on_probes(drawn.layout, sorted(drawn.cells), true);
}

}  // namespace

TEST(Judge, PassesSoundHistogramsOverManySeeds) {
  for (uint64_t round = 0; round < 10; ++round) {
    for (const RowValue& value : std::vector<RowValue>{shuffled, ascending}) {
      const Judgement judgement = judged(draw(kRows, 200, 150, value, (test_seed() * 100) + round), soundly);
      EXPECT_LT(judgement.candidate, 1.3);
      EXPECT_GT(judgement.none, 10);
    }
  }
}

TEST(Judge, TestsOnRowsThatTheBuilderNeverSaw) {
  const Drawn drawn = draw(kRows, 200, 150, ascending);
  Strings seen;
  const Judgement judgement = judged(drawn, [&](const SampleLayout& layout, const SortedColumn& part) {
    const RankedValues values = part.ranked().values;
    for (size_t rank = 0; rank < values.size(); ++rank) seen.push_back(values[rank]);
    return soundly(layout, part);
  });
  ASSERT_GT(judgement.truth.conditions.size(), 5);
  for (const Condition& condition : judgement.truth.conditions)
    EXPECT_EQ(std::ranges::count(seen, condition.values.at(0)), 0);
}

TEST(Judge, PrefersWhatIsInstalledOrNothingToAWrongCandidate) {
  const Drawn drawn = draw(kRows, 200, 150, shuffled);
  const Histogram sound = build(drawn);
  Histogram wrong{.buckets = {{"-1", "-1", 1}}};
  const auto wrongly = [&](const SampleLayout& /*layout*/, const SortedColumn& /*column*/) { return wrong; };
  EXPECT_EQ(judged(drawn, soundly, &wrong).winner(), Winner::Candidate);
  EXPECT_EQ(judged(drawn, wrongly, &sound).winner(), Winner::Installed);
  EXPECT_EQ((Judgement{.candidate = 300, .installed = 300, .none = 100}).winner(), Winner::None);
}

TEST(Precision, TellsWhichColumnsDependOnTheProbes) {
  for (uint64_t round = 0; round < 10; ++round) {
    const uint64_t seed = (test_seed() * 100) + round;
    EXPECT_FALSE(is_rough(shuffled, seed));
    EXPECT_FALSE(is_rough(ascending, seed));
    EXPECT_FALSE(is_rough([](int64_t row) { return whole_number(scattered(row) * 5); }, seed));
    EXPECT_TRUE(is_rough([](int64_t row) { return std::to_string(row % 10'000 * 24 / 10'000); }, seed)) << "a rhythm";
    EXPECT_TRUE(is_rough([](int64_t row) { return shuffled(row / 3000); }, seed)) << "runs";
    EXPECT_TRUE(is_rough([](int64_t /*row*/) { return std::nullopt; }, seed)) << "it may hide a run";
  }
}

}  // namespace histkeeper::test
