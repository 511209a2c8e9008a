#include "stats/compare/drift.h"

#include <cmath>

#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {
namespace {

constexpr int64_t kMillion = 1'000'000;

std::string finding(const Histogram& histogram, int64_t rows, const RowValue& value, uint64_t seed = 7,
                    int64_t check = 1) {
  const Drawn probe = draw(rows, 32, 50, value, seed);
  const auto drift =
      find_drift(histogram, probe.layout, sorted(probe.cells), {.false_alarm_rate = false_alarm_allowance(5, check)});
  return drift ? drift->reason : "";
}

Cell in_key_order(int64_t row) { return std::to_string(row); }
Cell one_of_five(int64_t row) { return whole_number(std::pow(scattered(row), 2) * 5); }
Cell any_amount(int64_t row) { return scattered(row, 1) < 0.05 ? std::nullopt : whole_number(scattered(row) * 1e6); }

Histogram histogram_of(const RowValue& value) { return build(draw(kMillion, 200, 150, value)); }

}  // namespace

TEST(DriftCheck, FindsEachKindOfChange) {
  EXPECT_THAT(finding(histogram_of(in_key_order), kMillion * 101 / 100, in_key_order),
              HasSubstr("% of rows lie above the histogram"));
  EXPECT_THAT(finding(histogram_of(in_key_order), kMillion,
                      [](int64_t row) { return in_key_order(std::min(row + 10000, kMillion - 1)); }),
              HasSubstr("before the oldest row"));
  EXPECT_THAT(finding(histogram_of(one_of_five), kMillion,
                      [](int64_t row) { return scattered(row, 2) < 0.015 ? "9" : one_of_five(row); }),
              HasSubstr("new frequent value '9'"));
  EXPECT_THAT(finding(histogram_of(any_amount), kMillion,
                      [](int64_t row) { return scattered(row, 2) < 0.05 ? "500" : any_amount(row); }),
              HasSubstr("new frequent value '500'"));
  EXPECT_THAT(finding(histogram_of(any_amount), kMillion,
                      [](int64_t row) { return scattered(row, 2) < 0.1 ? std::nullopt : any_amount(row); }),
              HasSubstr("are NULL"));
  EXPECT_THAT(finding(histogram_of(any_amount), kMillion,
                      [](int64_t row) {
                        return scattered(row, 1) < 0.05 ? std::nullopt
                                                        : whole_number(std::pow(scattered(row), 1.5) * 1e6);
                      }),
              HasSubstr("rows lie up to"));
}

TEST(DriftCheck, NeverMissesAnAppendedRun) {
  const Histogram histogram = histogram_of(in_key_order);
  for (int64_t appended = 5000; appended < 60'000; appended += 1100) {
    EXPECT_THAT(finding(histogram, kMillion + appended, in_key_order, appended, 20), HasSubstr("above the histogram"))
        << appended;
  }
}

TEST(DriftCheck, RarelyCriesWolf) {
  const RowValue in_runs = [](int64_t row) { return one_of_five(row / 3000); };
  const RowValue long_tailed = [](int64_t row) { return whole_number(std::exp(scattered(row) * 13)); };
  int false_alarms = 0;
  for (const RowValue& value : std::vector<RowValue>{in_key_order, one_of_five, any_amount, in_runs, long_tailed}) {
    const Histogram histogram = histogram_of(value);
    for (uint64_t seed = 0; seed < 200; ++seed)
      false_alarms += finding(histogram, kMillion, value, seed + 100).empty() ? 0 : 1;
  }
  EXPECT_LE(false_alarms, 1) << "of 1,000 first checks, each allowed 0.1%";
}

TEST(DriftCheck, SpendsOnePercentInAll) {
  double total = 0;
  for (int64_t check = 1; check < 10000; ++check) total += 200 * false_alarm_allowance(200, check);
  EXPECT_NEAR(total, 0.01, 1e-5);
}

}  // namespace histkeeper::test
