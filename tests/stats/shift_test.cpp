#include "stats/compare/shift.h"

#include "support/checks.h"

namespace histkeeper::test {
namespace {

Column integer_column() { return {"a", {.data_type = DataType::Int}}; }

// The values 0, 1 and so on have these shares, and NULL has the rest.
ColumnStatistics with_shares(const std::vector<double>& shares, std::optional<double> correlation = std::nullopt) {
  Histogram histogram{.null_share = 1};
  for (const double share : shares) {
    const std::string value = std::to_string(histogram.buckets.size());
    histogram.buckets.push_back({value, value, histogram.share_before(histogram.buckets.size()) + share});
    histogram.null_share -= share;
  }
  return {histogram, correlation};
}

std::string shift(const std::optional<ColumnStatistics>& before, const std::optional<ColumnStatistics>& after) {
  const Shift found = shift_between(before, after, integer_column());
  return fmt::format("{:.2g}: {}", found.factor, found.text);
}

TEST(Shifts, NameWhatHasChangedMostAndQuoteNoValue) {
  EXPECT_EQ(shift(with_shares({0.005}), with_shares({})), "5: NULLs went from 99.5% to 100%");
  EXPECT_THAT(shift(with_shares({0.0003}), with_shares({0.01})), HasSubstr("99.97% to 99%"));
  EXPECT_EQ(shift(with_shares({0.00003}), with_shares({})), "1: hardly any estimate has changed");
  EXPECT_EQ(shift(with_shares({0.5, 0.3, 0.2}), with_shares({0.5, 0.49, 0.01})),
            "20: the share of one value went from 20% to 1%");
  EXPECT_EQ(shift(with_shares({0.5, 0.5}, 1), with_shares({0.5, 0.5}, 0)), "4: the correlation went from 1.00 to 0.00");
  EXPECT_THAT(shift(with_shares({0.5, 0.5}), with_shares({1})),
              ::testing::EndsWith(", and distinct values went from 2 to 1"));
  EXPECT_THAT(shift(with_shares({1}), std::nullopt), HasSubstr("the histogram was removed"));
  EXPECT_LT(shift_between(with_shares({0.5, 0.5}), with_shares({0.52, 0.48}), integer_column()).factor, 1.05);
}

}  // namespace
}  // namespace histkeeper::test
