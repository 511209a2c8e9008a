#include "collectors/mariadb/column_stats.h"
#include "collectors/mysql_common/idle_detector.h"
#include "collectors/mysql_common/key_axis.h"
#include "collectors/postgres/pg_stats.h"
#include "collectors/sample_buffer.h"
#include "stats/construction/calendar_cuts.h"
#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {

TEST(PgStatsRows, CutRangesAroundCommonValues) {
  const Histogram histogram =
      from_pg_stats({0.1, 202, {"50", "500"}, {0.3, 0.2}, {"0", "100", "200"}}, integers(), local_ranker(integers()));
  EXPECT_EQ(histogram.bounds(), (Strings{"0", "49", "50", "50", "51", "100", "101", "200", "500", "500"}));
  const std::vector<double> shares = {0.1, 0.3, 0.1, 0.2, 0.2};
  for (size_t i = 0; i < shares.size(); ++i) EXPECT_NEAR(histogram.frequency(i), shares[i], 0.001);
  const PgStats back = to_pg_stats(histogram, integers());
  EXPECT_EQ(back.common_values, (Strings{"50", "500"}));
  EXPECT_EQ(back.bounds.size(), 101);
  EXPECT_EQ(back.bounds[75], "150");
}

TEST(MariaDbRows, EndInOneValueAndReadBack) {
  const Column column{"a", integers()};
  const ColumnStats stats = to_column_stats(
      {.singleton = false, .null_share = 0.5, .buckets = {{"1", "9", 0.25, 9}, {"10", "19", 0.5, 10}}}, column, 1900);
  EXPECT_THAT(stats.histogram, HasSubstr(R"({"start": "19", "end": "19", "size": 0.05, "ndv": 1}])"));
  EXPECT_EQ(stats.avg_frequency, 50);
  EXPECT_EQ(
      from_column_stats(deserialize_column_stats(serialize(stats)), column, 1900, local_ranker(integers())).bounds(),
      (Strings{"1", "9", "10", "18", "19", "19"}));
}

TEST(MariaDbRows, ARepeatedCutIsOneFrequentValue) {
  const Column column{"a", integers()};
  const ColumnStats stats{"0", "255", 0, 4, 10, "SINGLE_PREC_HB", "\x0A\x0A\x0A\x0A\x50\x60\x70"};
  const Histogram histogram = from_column_stats(stats, column, 1000, local_ranker(integers()));
  ASSERT_GE(histogram.buckets.size(), 3U);
  EXPECT_EQ(histogram.buckets[1].lower, "10");
  EXPECT_EQ(histogram.buckets[1].upper, "10");
  EXPECT_DOUBLE_EQ(histogram.frequency(1), 3.0 / 8);
}

constexpr CalendarCuts kForMariaDb{.most_units = 1200, .before_jumps = true};

TEST(MariaDbRows, EndABucketOfTimesBeforeAGapOfHours) {
  const auto at = [](const char* time) { return fmt::format("2024-01-22 {}.000000", time); };
  const Column column{"at", {DataType::Datetime}};
  const auto starts = [&](const char* next) {
    const Histogram histogram{.singleton = false,
                              .data_type = DataType::Datetime,
                              .buckets = {{at("10:00:01"), at("10:00:31"), 0.5, 20}, {at(next), at(next), 1, 1}}};
    const Json loaded = Json::parse(to_column_stats(histogram, column, 1000).histogram);
    return join(loaded.at("histogram_hb").items(), " ",
                [](const Json& bucket) { return bucket.at("start").text().substr(11); });
  };
  EXPECT_EQ(starts("17:00:07"), "10:00:01 10:00:31 17:00:07");
  EXPECT_EQ(starts("10:00:32"), "10:00:01 10:00:32");
}

TEST(MySqlDates, AreCutAtMonthsWithoutTakingBucketsFromTheBusyOnes) {
  const Histogram pieces = cut_at_calendar_units(
      {.singleton = false, .buckets = {{"2024-01-22", "2024-02-10", 0.999, 20}, {"2024-02-11", "2026-03-01", 1, 9}}},
      {DataType::Date}, {.most_units = 1024});
  EXPECT_EQ(pieces.bounds(), (Strings{"2024-01-22", "2024-01-31", "2024-02-01", "2024-02-10", "2024-02-11",
                                      "2024-12-31", "2025-01-01", "2025-12-31", "2026-01-01", "2026-03-01"}));
}

TEST(MariaDbRows, AreCutWhereTheCalendarJumps) {
  const Histogram pieces = cut_at_calendar_units({.singleton = false, .buckets = {{"2024-01-22", "2024-02-10", 1, 20}}},
                                                 {DataType::Date}, kForMariaDb);
  EXPECT_EQ(pieces.bounds(),
            (Strings{"2024-01-22", "2024-01-30", "2024-01-31", "2024-01-31", "2024-02-01", "2024-02-10"}));
  EXPECT_DOUBLE_EQ(pieces.frequency(2), 0.5);
}

TEST(MariaDbRows, KeepTimesOnTheirGrid) {
  const auto at = [](const char* time) { return fmt::format("2024-01-22 {}.000000", time); };
  const Histogram pieces = cut_at_calendar_units({.singleton = false,
                                                  .buckets = {{at("10:50:00"), at("10:54:00"), 0.25, 5},
                                                              {at("10:54:01"), at("10:57:00"), 0.5, 30},
                                                              {at("10:57:01"), at("11:01:00"), 1, 4}}},
                                                 {DataType::Datetime}, kForMariaDb);
  EXPECT_EQ(pieces.bounds(), (Strings{at("10:50:00"), at("10:54:00"), at("10:55:00"), at("10:57:00"), at("10:58:00"),
                                      at("10:58:00"), at("10:59:00"), at("10:59:00"), at("11:00:00"), at("11:01:00")}));
  EXPECT_EQ(pieces.buckets[1].distinct, 3);
  EXPECT_DOUBLE_EQ(pieces.frequency(3), 0.125);
}

TEST(MariaDbCounters, AreReadUntilTheServerHasBeenStillForAWhile) {
  IdleDetector stillness;
  std::string reads;
  for (const auto& [activity, second] :
       {std::pair("a", 0), {"a", 10}, {"a", 20}, {"a", 30}, {"a", 3600}, {"b", 3610}, {"b", 9000}, {"b", 9010}})
    reads += stillness.needs_reading(activity, kMonday + std::chrono::seconds(second)) ? "r" : "-";
  EXPECT_EQ(reads, "rrr--rr-");
}

TEST(KeyAxes, FindTheMiddle) {
  EXPECT_EQ(key_between({"k", {DataType::Uint}}, "18446744073709551611", "18446744073709551615", 0.5),
            "18446744073709551613");
  EXPECT_EQ(key_between({"k"}, "eu-0100", "eu-0900", 0.5), "eu-0500");
  EXPECT_EQ(key_between({"k", {.collation_id = kBinaryCollation}}, "0x0A00", "0xFA00", 0.5), "0x8200");
}

TEST(SampleBuffers, GiveBackWhatTheySpilled) {
  SampleBuffer buffer;
  Cells expected;
  for (int i = 0; i < 40; ++i) {
    SampleBlock block{.columns = Strings(2)};
    for (const Cell& cell : {Cell(), Cell(""), Cell(std::string(300'000, static_cast<char>(i)))})
      pack_cell(block.columns[1], expected.emplace_back(cell));
    buffer.add(block);
  }
  EXPECT_FALSE(buffer.in_memory());
  EXPECT_TRUE(buffer.column(1).cells == views_of(expected));
}

}  // namespace histkeeper::test
