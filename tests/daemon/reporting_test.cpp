#include "daemon/event_log.h"
#include "daemon/web/charts.h"
#include "support/checks.h"
#include "support/samples.h"

namespace histkeeper::test {

TEST(EventLog, GivesAConstantReasonAndADeferralOnce) {
  EventLog events;
  ::testing::internal::CaptureStderr();
  for (const char* table : {"first", "second", "second"}) {
    events.write({Event::Kind::Done,
                  "s",
                  {"app", table},
                  Activity::Refresh,
                  Result::Installed,
                  "native, as it is old",
                  {},
                  0,
                  ", as it is old"});
    events.write({Event::Kind::Failed, "s", {"app", "locked"}, Activity::Refresh, Result::Deferred, "a lock is held"});
  }
  const std::string lines = ::testing::internal::GetCapturedStderr();
  EXPECT_THAT(lines, HasSubstr("app.second: installed: native\n"));
  for (const char* text : {"as it is old", "a lock is held"}) {
    EXPECT_THAT(lines, HasSubstr(text));
    EXPECT_EQ(lines.find(text), lines.rfind(text));
  }
}

TEST(Charts, ASentinelDoesNotSqueezeTheOtherValuesIntoOneBar) {
  const Histogram histogram{.singleton = false,
                            .buckets = {{"-999999999", "-999999999", 0.1, 1},
                                        {"0", "399", 0.4, 400},
                                        {"400", "799", 0.7, 400},
                                        {"800", "1200", 1, 400}}};
  const std::string chart = histogram_chart(histogram, std::nullopt, {"a", integers()}).markup;
  EXPECT_THAT(chart, ::testing::AllOf(::testing::ContainsRegex("from 2[0-9][0-9][^0-9]"),
                                      ::testing::ContainsRegex("from 9[0-9][0-9][^0-9]")));
}

}  // namespace histkeeper::test
