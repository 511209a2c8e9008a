#include <rapidcheck.h>

#include <cmath>
#include <set>

#include "stats/distribution.h"
#include "stats/histogram_json.h"
#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {
namespace {

constexpr int64_t kTenMillion = 10'000'000;

double share_below(const Histogram& histogram, int64_t value) {
  Strings values = histogram.bounds();
  values.push_back(std::to_string(value));
  Ranks ranks = local_ranker(integers())(values);
  const uint32_t rank = ranks.back();
  ranks.pop_back();
  return Distribution(histogram, integers(), ranks).below(values.back(), rank);
}

bool holds_for_seeded_inputs(const std::function<void()>& property) {
  setenv("RC_PARAMS", fmt::format("seed={} max_success=300 max_size=300", test_seed()).c_str(), 0);
  return rc::check(property);
}

std::pair<ValueType, Cells> any_column() {
  const auto type = *rc::gen::element(
      integers(), ValueType{DataType::Double}, ValueType{.data_type = DataType::Decimal, .scale = 2},
      ValueType{DataType::Datetime}, ValueType{DataType::Date}, ValueType{.collation_id = 46, .max_length = 42});
  Cells cells;
  const int spread = *rc::gen::element(3, 50, 30000);
  for (const int number : *rc::gen::container<std::vector<int>>(rc::gen::inRange(-spread, spread))) {
    const std::string text = type.data_type == DataType::String
                                 ? "\"é\\" + std::to_string(number)
                                 : value_at(type, number * std::max(step_size(type), 0.37L));
    cells.push_back(number % 11 == 1 ? std::nullopt : Cell(text));
  }
  if (*rc::gen::arbitrary<bool>()) std::sort(cells.begin(), cells.end());
  return {type, cells};
}

}  // namespace

TEST(Builder, IsExactOnAWholeTable) {
  EXPECT_TRUE(holds_for_seeded_inputs([] {
    const auto [type, cells] = any_column();
    const int buckets = *rc::gen::inRange(1, 40);
    const Histogram histogram = build(whole(cells), type, {.buckets = buckets});
    std::set<Cell> distinct(cells.begin(), cells.end());
    distinct.erase(std::nullopt);
    RC_ASSERT(histogram.singleton == (distinct.size() <= static_cast<size_t>(buckets)));
    RC_ASSERT(histogram.buckets.size() == std::min<size_t>(distinct.size(), buckets));
    RC_ASSERT(histogram.distinct_values() == static_cast<double>(distinct.size()));
    const RankedSample ranked = sorted(cells, type).ranked(histogram.bounds());
    for (size_t i = 0; i < histogram.buckets.size(); ++i) {
      const auto rows = std::count_if(ranked.rows.begin(), ranked.rows.end(),
                                      [&](uint32_t rank) { return rank <= ranked.others[(2 * i) + 1]; });
      RC_ASSERT(std::abs((histogram.buckets[i].cumulative * static_cast<double>(cells.size())) -
                         static_cast<double>(rows)) < 1e-6);
    }
  }));
}

TEST(Builder, MakesValidHistogramsThatSurviveJson) {
  EXPECT_TRUE(holds_for_seeded_inputs([] {
    const auto [type, cells] = any_column();
    Drawn drawn{{}, cells};
    const auto block_rows = *rc::gen::inRange<size_t>(1, 12);
    for (size_t left = cells.size(); left > 0; left -= drawn.layout.blocks.back().rows) {
      drawn.layout.blocks.push_back({std::min(left, block_rows), drawn.layout.table_rows});
      drawn.layout.table_rows += static_cast<double>(block_rows) + *rc::gen::inRange(0, 100000);
    }
    const Histogram histogram =
        build(drawn, type, {.buckets = *rc::gen::inRange(1, 40), .timestamp = "2026-01-01 00:00:00.000000"});
    validate(histogram, local_ranker(type));
    RC_ASSERT(histogram_from_json(Json::parse(to_json(histogram).dump())) == histogram);
  }));
}

TEST(Builder, GivesHeavyValuesABucketAndLeavesNoHoles) {
  const Histogram histogram = build(draw(kTenMillion, 200, 150, [](int64_t row) {
    return whole_number(scattered(row) < 0.05 ? 777 : scattered(row, 1) * 1e6);
  }));
  const auto heavy = std::find_if(histogram.buckets.begin(), histogram.buckets.end(),
                                  [](const Bucket& bucket) { return bucket.lower == "777"; });
  ASSERT_NE(heavy, histogram.buckets.end());
  EXPECT_TRUE(heavy->is_single_value());
  EXPECT_NEAR(histogram.frequency(heavy - histogram.buckets.begin()), 0.05, 0.005);
  size_t holes = 0;
  for (size_t i = 1; i < histogram.buckets.size(); ++i)
    holes += std::stoll(histogram.buckets[i].lower) > std::stoll(histogram.buckets[i - 1].upper) + 1 ? 1 : 0;
  EXPECT_EQ(holes, 0);
}

TEST(Builder, ShowsNoStepsWhereValuesFollowTheKey) {
  for (const int64_t sign : {1, -1}) {
    const Histogram histogram =
        build(draw(kTenMillion, 200, 150, [&](int64_t row) { return std::to_string(sign * row); }));
    for (int64_t from = 0; from < kTenMillion - 10000; from += 123'457) {
      EXPECT_NEAR(std::abs(share_below(histogram, sign * (from + 10000)) - share_below(histogram, sign * from)), 0.001,
                  0.00005)
          << from;
    }
  }
}

TEST(Builder, KeepsTheDetailOfAColumnWhoseLevelShifts) {
  const Histogram histogram = build(draw(kTenMillion, 200, 150, [](int64_t row) {
    return whole_number(std::pow(scattered(row), 3) * 1e6 + (row > 7'000'000 ? 2e6 : 0));
  }));
  for (const double share : {0.05, 0.2, 0.5, 0.9}) {
    EXPECT_NEAR(share_below(histogram, static_cast<int64_t>(std::pow(share, 3) * 1e6)), 0.7 * share, 0.01);
  }
}

TEST(Builder, CountsDistinctValuesOfBlockSamples) {
  const std::vector<std::pair<double, RowValue>> cases = {
      {1e7, [](int64_t row) { return whole_number(scattered(row) * 1e15); }},
      {1e6, [](int64_t row) { return std::to_string(row / 10 * 977); }},
      {1e6, [](int64_t row) { return std::to_string(static_cast<int64_t>(scattered(row) * 1e6) * 977); }},
      {730, [](int64_t row) { return std::to_string(row * 730 / kTenMillion); }},
      {40, [](int64_t row) { return whole_number(scattered(row) * 40); }}};
  for (uint64_t round = 0; round < 8; ++round) {
    for (const auto& [truth, value] : cases)
      EXPECT_LT(ratio(build(draw(kTenMillion, 200, 150, value, (test_seed() * 100) + round)).distinct_values(), truth),
                1.5)
          << truth;
  }
}

TEST(Builder, PlacesRangesWithinATenthOverManySeeds) {
  const RowValue scattered_amounts = [](int64_t row) { return whole_number(scattered(row) * kTenMillion); };
  const RowValue in_key_order = [](int64_t row) { return std::to_string(row); };
  // A range of 5% holds 1,500 sampled rows, so a tenth is nearly four standard deviations.
  constexpr int64_t kWidth = kTenMillion / 20;
  int misses = 0;
  for (uint64_t round = 0; round < 20; ++round) {
    for (const RowValue& value : {scattered_amounts, in_key_order}) {
      const Histogram histogram = build(draw(kTenMillion, 200, 150, value, (test_seed() * 100) + round));
      for (int64_t from = 0; from < kTenMillion; from += kWidth)
        misses += ratio(share_below(histogram, from + kWidth) - share_below(histogram, from), 0.05) > 1.1 ? 1 : 0;
    }
  }
  EXPECT_LE(misses, 4) << "of 800 ranges";
}

TEST(Builder, KeepsKnownExtremesAndRareValues) {
  const Drawn drawn = draw(kTenMillion, 200, 150, [](int64_t row) { return whole_number(scattered(row) * 3); });
  EXPECT_EQ(build(drawn, integers(), {.extremes = {"-5", "2"}}).buckets.front().lower, "-5");

  Histogram histogram{.buckets = {{"0", "0", 0.5}, {"8", "8", 0.99995}, {"9", "9", 1}}};
  histogram = build(drawn, integers(), {.previous = &histogram});
  EXPECT_EQ(histogram.bounds(), (Strings{"0", "0", "1", "1", "2", "2", "9", "9"}))
      << "8 would have been seen; 9 may have been missed";
  for (int miss = 0; miss < 12; ++miss) histogram = build(drawn, integers(), {.previous = &histogram});
  EXPECT_EQ(histogram.buckets.size(), 3);
}

TEST(Histograms, AreRefusedWhenBroken) {
  const auto problem = [](const std::vector<Bucket>& buckets) {
    return error_of([&] { validate({.singleton = false, .buckets = buckets}, local_ranker(integers())); });
  };
  EXPECT_THAT(problem({{"1", "5", 0.5}, {"5", "9", 1}}), HasSubstr("does not lie above"));
  EXPECT_THAT(problem({{"5", "1", 1}}), HasSubstr("ends before"));
  EXPECT_THAT(problem({{"1", "2", 0.5}, {"3", "4", 0.5}}), HasSubstr("does not ascend"));
  EXPECT_THAT(problem({{"1", "2", 0.5}}), HasSubstr("add up to 0.5"));
}

TEST(Histograms, AreReadAsMySqlWritesThem) {
  const std::string rest =
      R"("null-values": 0.0, "charset-id": 255, "last-updated": "", "sampling-rate": 1.0, "histogram-type": "singleton", "number-of-buckets-specified": 8})";
  const ValueType type{.labels = {"z", "a"}};
  EXPECT_EQ(histogram_from_json(
                Json::parse(R"({"buckets": [["base64:type254:w6k=", 1.0]], "data-type": "string", )" + rest), &type)
                .buckets[0]
                .lower,
            "é");
  EXPECT_EQ(histogram_from_json(Json::parse(R"({"buckets": [[3, 1.0]], "data-type": "set", )" + rest), &type)
                .buckets[0]
                .lower,
            "z,a");
  const auto problem = [&](const std::string& start) {
    return error_of([&] { histogram_from_json(Json::parse(start + rest)); });
  };
  EXPECT_THAT(problem(R"({"buckets": [], "data-type": 5, )"), HasSubstr("data-type: "));
  EXPECT_THAT(problem(R"({"buckets": [[1, 0.5], [2, "all"]], "data-type": "int", )"), HasSubstr("buckets[1]: "));
}

}  // namespace histkeeper::test
