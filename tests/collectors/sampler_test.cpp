// How Sampler::draw chooses between probing, counting and scanning.
#include "collectors/sampler.h"

#include "support/checks.h"

namespace histkeeper::test {
namespace {

// It has a million rows of 100 bytes, and notes what it is asked.
struct RecordingSampler : Sampler {
  SampleBuffer sample(const TableInfo& table, const Columns& /*columns*/, const SampleRequest& /*request*/) override {
    calls += "probe ";
    if (table.rows < kRows) throw StaleRowCount();
    if (!has_key) throw NotSampleable("it has no key");
    return {};
  }
  SampleBuffer scan(const TableInfo& /*table*/, const Columns& /*columns*/, const SampleRequest& /*request*/) override {
    calls += "scan ";
    return {};
  }
  double count_rows(const TableName& /*table*/, double most) override {
    calls += "count ";
    return std::min(most, kRows);
  }
  // The calls that the draw has made, and its error.
  std::string outcome(const SampleBudget& budget, double believed_rows = kRows, const SampleRequest& request = {}) {
    TableInfo table{.name = {"app", "t"}};
    table.rows = believed_rows;
    table.row_bytes = 100;
    const std::string error = error_of([&] { draw(table, {}, request, budget); });
    return std::exchange(calls, "") + error;
  }

  static constexpr double kRows = 1e6;
  bool has_key = true;
  std::string calls;
};

TEST(Samples, AreScannedOnlyWhereProbesFailAndTheBudgetAllows) {
  RecordingSampler sampler;
  EXPECT_EQ(sampler.outcome({2e8}), "probe (no error)");
  EXPECT_EQ(sampler.outcome({.most_scanned_bytes = 2e8, .skips_probes = true}), "scan (no error)");
  sampler.has_key = false;
  EXPECT_EQ(sampler.outcome({}), "probe it has no key");
  EXPECT_EQ(sampler.outcome({2e8}), "probe scan (no error)");
  EXPECT_EQ(sampler.outcome({5e7}), "probe it has no key, and the table is larger than max_scan_mb");
  EXPECT_EQ(sampler.outcome({2e8, 1000}), "probe it has no key, and a scan would cost far more");
}

TEST(Samples, AreDrawnAgainAfterAStaleRowCountButNeverScannedOnIt) {
  RecordingSampler sampler;
  EXPECT_EQ(sampler.outcome({}, 10), "probe the server's row count is far too low");
  EXPECT_EQ(sampler.outcome({.recount = [] { return RecordingSampler::kRows; }}, 10), "probe probe (no error)");
  EXPECT_EQ(sampler.outcome({INFINITY}, 10), "probe count probe (no error)");
  EXPECT_EQ(sampler.outcome({5e7}, 10), "probe count the server's row count is far too low");
}

TEST(Samples, AreRememberedOnlyOnRequest) {
  RecordingSampler sampler;
  for (int i = 0; i < 2; ++i) EXPECT_EQ(sampler.outcome({}), "probe (no error)");
  sampler.remember_samples();
  EXPECT_EQ(sampler.outcome({}), "probe (no error)");
  EXPECT_EQ(sampler.outcome({}, RecordingSampler::kRows, {.seed = 2}), "(no error)");
  EXPECT_EQ(sampler.outcome({}, RecordingSampler::kRows, {.rows = 5}), "probe (no error)");
}

}  // namespace
}  // namespace histkeeper::test
