// The steps of a statistic's custody, and the boundaries at which errors stop.
#include "keeper/plan/custody.h"

#include "keeper/record/attempt.h"
#include "support/checks.h"

namespace histkeeper::test {
namespace {

TEST(CustodySteps, RefuseAnIllegalPriorStateAndChangeNothing) {
  const std::vector<std::pair<Care, CareStep>> illegal = {
      {Care::Pinned, CareStep::Suspect},    {Care::Pinned, CareStep::HoldBack},   {Care::Pinned, CareStep::Release},
      {Care::Pinned, CareStep::Maintain},   {Care::HeldBack, CareStep::Maintain}, {Care::HeldBack, CareStep::Unpin},
      {Care::UnderTest, CareStep::Suspect}, {Care::Barred, CareStep::Pin},        {Care::Barred, CareStep::Release},
      {Care::Maintained, CareStep::LiftBar}};
  for (const auto& [care, step] : illegal) {
    Custody custody{.care = care, .cause = {.subject = "earlier"}};
    const Custody before = custody;
    EXPECT_THROW(take_step(custody, step), std::logic_error);
    EXPECT_FALSE(offer_step(custody, step));
    EXPECT_TRUE(custody == before) << name_of(care);
  }
}

TEST(CustodySteps, LetAPinEndTheGuardsExperiment) {
  Custody custody;
  take_step(custody, CareStep::Suspect, {CareCause::Kind::Testing});
  take_step(custody, CareStep::Pin);
  EXPECT_FALSE(custody.is_with_guard());
  take_step(custody, CareStep::Unpin);
  EXPECT_TRUE(custody == Custody{});
}

TEST(ErrorBoundaries, ContainAnyExceptionButNotALostConnectionOrStore) {
  const auto failure = attempt_in_column([] { throw std::out_of_range("at"); });
  EXPECT_EQ(failure ? std::string(failure->what()) : "", "an internal error of histkeeper: at");
  const auto busy = [] { throw ServerError(ServerError::Kind::Busy, "locked"); };
  EXPECT_THROW(attempt_in_column(busy), ServerError);
  EXPECT_TRUE(attempt_in_table(busy));
  EXPECT_THROW(attempt_in_table([] { throw ServerError(ServerError::Kind::Lost, "gone"); }), ServerError);
  EXPECT_THROW(attempt([] { throw StoreError("full"); }), StoreError);
}

}  // namespace
}  // namespace histkeeper::test
