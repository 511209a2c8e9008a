// What the builder, the judge and the drift test make of fixed samples. A change that is meant to alter none of this,
// such as one for speed, must leave tests/stats/golden.txt as it is.
#include <fstream>

#include "stats/calendar.h"
#include "stats/compare/drift.h"
#include "stats/compare/judge.h"
#include "stats/compare/precision.h"
#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {
namespace {

constexpr int64_t kGoldenRows = 1'000'000;

struct GoldenColumn {
  std::string name;
  ValueType type;
  RowValue value;
};

std::vector<GoldenColumn> golden_columns() {
  const ValueType text{.collation_id = kCodePointCollation, .max_length = 42};
  const auto skewed = [](int64_t row) { return std::pow(scattered(row), 6); };
  return {
      {"shuffled", integers(), [](int64_t row) { return whole_number(scattered(row) * 1e6); }},
      {"long tail", integers(), [=](int64_t row) { return whole_number(skewed(row) * 50'000); }},
      {"runs", integers(), [](int64_t row) { return whole_number(scattered(row / 3000) * 400); }},
      {"mostly null", integers(),
       [](int64_t row) { return row % 50 == 0 ? whole_number(scattered(row) * 90) : Cell(); }},
      {"prices",
       {.data_type = DataType::Decimal, .scale = 2},
       [=](int64_t row) { return fmt::format("{:.2f}", 5 + (skewed(row) * 900)); }},
      {"doubles", {.data_type = DataType::Double}, [](int64_t row) { return fmt::format("{}", scattered(row) - 0.5); }},
      {"ascending times",
       {.data_type = DataType::Datetime},
       [](int64_t row) { return format_datetime(1.7e15L + (static_cast<long double>(row) * 3e7L)); }},
      {"labels",
       {.data_type = DataType::Enum, .labels = {"new", "paid", "lost"}},
       [](int64_t row) { return row > 990'000 ? "new" : Strings{"lost", "paid"}.at(scattered(row) > 0.02 ? 1 : 0); }},
      {"unique text", text, [](int64_t row) { return digest(std::to_string(row)); }},
      {"skewed text", text, [=](int64_t row) { return fmt::format("city {:.0f}", skewed(row) * 3000); }}};
}

// Nine digits leave out the last bits, in which processors may differ.
std::string buckets_text(const Histogram& histogram) {
  return join(histogram.buckets, " ", [](const Bucket& bucket) {
    return fmt::format("[{}..{} {:.9g} {:.9g}]", bucket.lower, bucket.upper, bucket.cumulative, bucket.distinct);
  });
}

std::string golden_text(const GoldenColumn& column, uint64_t seed) {
  const Drawn drawn = draw(kGoldenRows, 200, 150, column.value, seed);
  const SortedColumn values = sorted(drawn.cells, column.type);
  const Histogram histogram = build(drawn, column.type);
  const Histogram coarse = build(drawn, column.type, {.buckets = 6});
  const auto make = [](const SampleLayout& layout, const SortedColumn& part) {
    return build_histogram(layout, part, {});
  };
  const Judgement judgement = judge_candidate(drawn.layout, values, make, &coarse, {});
  const Drawn grown = draw(kGoldenRows + (kGoldenRows / 20), 32, 50, column.value, seed);
  const auto drift = find_drift(histogram, grown.layout, sorted(grown.cells, column.type), {});
  return fmt::format(
      "{}, seed {}\n  {} {} buckets, NULLs {:.9g}, distinct {:.9g}, digest {}\n  in six buckets: {}\n"
      "  errors: new {:.6g}, six buckets {:.6g}, none {:.6g}; depends on the probes: {}\n  after 5% more rows: {}\n",
      column.name, seed, histogram.buckets.size(), histogram.kind_name(), histogram.null_share,
      histogram.distinct_values(), digest(buckets_text(histogram)), buckets_text(coarse), judgement.candidate,
      judgement.installed.value_or(0), judgement.none, depends_on_probes(drawn.layout, values, true),
      drift ? drift->reason : "no drift");
}

TEST(GoldenHistograms, AreBuiltAndJudgedAsBefore) {
  std::string made;
  for (const GoldenColumn& column : golden_columns()) {
    for (const uint64_t seed : {1, 2}) made += golden_text(column, seed);
  }
  std::ofstream(BUILD_DIR "/golden.txt") << made;
  EXPECT_EQ(made, read_file(SOURCE_DIR "/tests/stats/golden.txt"))
      << "If the change is intended, copy " BUILD_DIR "/golden.txt to tests/stats.";
}

}  // namespace
}  // namespace histkeeper::test
