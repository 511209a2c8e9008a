#include "stats/keys/key_tally.h"

#include <random>

#include "stats/compare/dependence.h"
#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {
namespace {

constexpr int64_t kIndexedRows = 400'000;

// The estimate from a check's sample and so many rounds of lookups, and the truth.
std::pair<RowsPerKey, double> measure(const std::function<double(int64_t)>& value_of, int rounds) {
  std::map<std::string, double> rows_of;
  for (int64_t row = 0; row < kIndexedRows; ++row) ++rows_of[whole_number(value_of(row)).value_or("")];
  const Drawn drawn = draw(kIndexedRows, 64, 25, [&](int64_t row) { return whole_number(value_of(row)); });
  KeyTally tally(drawn.layout, {sorted(drawn.cells).ranked().rows});
  for (int round = 0; round < rounds; ++round) {
    for (const size_t row : tally.rows_to_look_up(24, scattered(round, 7))) {
      const double rows = rows_of.at(drawn.cells[row].value_or(""));
      tally.add_lookup(row, std::min(rows, 1000.0), rows >= 1000);
    }
  }
  return {tally.rows_per_key(), kIndexedRows / static_cast<double>(rows_of.size())};
}

}  // namespace

TEST(KeyTally, IsNearAndWithinItsBoundsUnderSkewAndClustering) {
  const std::map<std::string, std::function<double(int64_t)>> shapes = {
      {"unique", [](int64_t row) { return row; }},
      {"few", [](int64_t row) { return row % 4; }},
      {"uniform", [](int64_t row) { return scattered(row) * 5000; }},
      {"runs", [](int64_t row) { return std::floor(static_cast<double>(row) / 300); }},
      {"long tail", [](int64_t row) { return std::exp(scattered(row) * 13); }},
      {"single among heavy", [](int64_t row) { return scattered(row) < 0.03 ? row + 10 : row % 10; }}};
  for (const auto& [name, shape] : shapes) {
    const auto [measured, truth] = measure(shape, 4);
    EXPECT_LT(ratio(measured.estimate, truth), 1.5) << name;
    EXPECT_EQ(measured.sure_error(truth), 1) << name;
    EXPECT_EQ(measure(shape, 0).first.sure_error(truth), 1) << name << ", without lookups";
  }
}

TEST(KeyTally, IsNotSureOfFewKeysThatARunBetweenItsBlocksMayHide) {
  const auto [measured, truth] = measure([](int64_t row) { return row > 3000 && row < 4000 ? row : row % 4; }, 1);
  EXPECT_EQ(measured.sure_error(truth), 1);
}

TEST(RowsPerKey, AnyFigureBetweenThoseOfValuesAndOfNullsIsTrue) {
  const RowsPerKey mostly_null{100, 100, 100, 0.02};
  for (const double believed : {2.0, 30.0, 100.0}) EXPECT_EQ(mostly_null.sure_error(believed), 1);
  EXPECT_EQ(mostly_null.sure_error(500), 5);
  EXPECT_EQ(mostly_null.nearest(1), 2);
}

TEST(Dependence, ShowsWhereOnlyTheFrequentValuesHaveIt) {
  Ranks keys;
  Ranks values;
  Ranks unrelated;
  for (int64_t row = 0; row < 30'000; ++row) {
    const auto any = [&](int salt, double count) { return static_cast<uint32_t>(scattered(row, salt) * count); };
    keys.push_back(any(1, 20));
    values.push_back(keys.back() == 0 ? 0 : 1 + any(2, 3000));
    unrelated.push_back(any(3, 10) == 0 ? 0 : 1 + any(4, 3000));
  }
  const Dependence found = find_dependence(keys, values, 1000).value_or(Dependence{});
  EXPECT_EQ(found.kind, Dependence::Kind::Frequent);
  EXPECT_EQ(keys.at(found.row), 0);
  EXPECT_FALSE(find_dependence(keys, unrelated, 1000));
}

}  // namespace histkeeper::test
