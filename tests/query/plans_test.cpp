// The model of a plan, and the conditions in it.

#include "collectors/mysql_common/workload.h"
#include "collectors/postgres/workload.h"
#include "query/plans/conditions.h"
#include "support/checks.h"

namespace histkeeper::test {
namespace {

PlanStep step_of(PlanStep::Kind kind, const std::string& label, double estimated, double actual,
                 std::vector<PlanStep> inputs = {}) {
  return {.kind = kind,
          .label = label,
          .estimated_rows = estimated,
          .actual_rows = actual,
          .loops = 1,
          .stops_early = kind == PlanStep::Kind::Limit,
          .inputs = std::move(inputs)};
}

std::string wrong_steps(const PlanStep& root) {
  const Plan plan{root, true};
  return join(lowest_misestimates(plan), " ", [](const StepError& error) { return error.step->label; });
}

TEST(Plans, GoWrongAtTheLowestStepThatIsFarOff) {
  using Kind = PlanStep::Kind;
  const PlanStep right = step_of(Kind::FullScan, "right", 1000, 1500);
  const PlanStep fewer = step_of(Kind::FullScan, "fewer", 90'000, 10);
  EXPECT_EQ(wrong_steps(step_of(Kind::Join, "join", 5, 9000, {right, step_of(Kind::FullScan, "more", 5, 9000)})),
            "more");
  EXPECT_EQ(wrong_steps(step_of(Kind::Join, "join", 5, 9000, {right, right})), "join");
  for (const Kind kind : {Kind::Filter, Kind::IndexLookup}) {
    PlanStep inner = step_of(kind, "inner", 1, 0.001);
    inner.loops = 5000;
    EXPECT_EQ(wrong_steps(inner), kind == Kind::Filter ? "inner" : "");
  }
  EXPECT_EQ(wrong_steps(step_of(Kind::Limit, "limit", 10, 10, {fewer})), "") << "it was cut short";
  EXPECT_EQ(wrong_steps(step_of(Kind::Limit, "limit", 10, 10, {step_of(Kind::Sort, "sort", 90'000, 10, {fewer})})),
            "fewer");
}

TEST(Plans, SayWhereTheTimeGoes) {
  PlanStep scan = step_of(PlanStep::Kind::FullScan, "scan", 3, 3);
  scan.table = {"app", "t"};
  scan.conditions = {"t.a = 1"};
  scan.discarded_rows = 99'997;
  scan.seconds = 0.9;
  Plan plan{step_of(PlanStep::Kind::Sort, "sort", 3, 3, {scan}), true};
  plan.root.seconds = 1;
  EXPECT_EQ(bottleneck_of(plan),
            "90% of the time goes to a full scan of app.t: 100,000 rows examined to keep 3, as no index in use serves "
            "t.a = 1.");
  plan.planning_seconds = 3;
  EXPECT_EQ(bottleneck_of(plan), "75% of the time goes to planning.");
}

// Of each term: its columns, then its expressions, and an exclamation mark if it needs another step.
std::string terms(const std::string& condition, const Dialect& dialect) {
  return join(terms_of(condition, dialect), " | ", [](const Term& term) {
    return join(term.columns, ",", [](const auto& column) { return column.first + "." + column.second; }) +
           join(term.expressions, "", [](const std::string& text) { return " [" + text + "]"; }) +
           (term.stands_alone ? "" : "!");
  });
}

TEST(Conditions, AreTakenApartAtTheirOwnAnds) {
  EXPECT_EQ(terms("((t.a between 1 and 5) and (lower(t.b) = 'x and y') and (t.c = u.c))", kMySqlDialect),
            "t.a | t.b [lower(b)] | t.c,u.c");
  EXPECT_EQ(terms("t.a = 1 and t.b = 2 or t.c = 3", kMySqlDialect), "t.a,t.b,t.c");
  EXPECT_EQ(terms("(((t.data ->> 'kind'::text) = 'view'::text) AND ((t.b)::text = 'x'::text) AND (t.c > $0))",
                  kPostgresDialect),
            "t.data [data ->> 'kind'::text] | t.b | t.c!");
  EXPECT_EQ(terms_of("t.a in (1,2,3)", kMySqlDialect).at(0).values, 3);
}

}  // namespace
}  // namespace histkeeper::test
