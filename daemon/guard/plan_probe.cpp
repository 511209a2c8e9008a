#include "daemon/guard/plan_probe.h"

#include <algorithm>

#include "keeper/record/attempt.h"
#include "query/sql/script.h"

namespace histkeeper {
namespace {

// MySQL may run subqueries while it plans.
constexpr Duration kLongestPlanning = std::chrono::seconds(1);

}  // namespace

std::optional<PlanProbe> PlanProbe::of(ServerSession& session, const StatementSample& call,
                                       const StatementNames& names) {
  // A server may call a stored function while it plans, and would do so with this account's rights.
  if (call.cut_off || names.hides_statements) return std::nullopt;
  PlanProbe probe;
  attempt_in_table([&] {
    const Dialect dialect = session.server().workload->dialect();
    const std::vector<ScriptStatement> statements = read_script(call.text, dialect);
    if (statements.size() != 1 || !statements[0].refusal.empty() || statements[0].text.lacks_values(dialect)) return;
    const auto effects = session.server().runner->effects();
    if (std::ranges::any_of(names.functions, [&](const std::string& name) { return effects.contains(name); })) return;
    probe.query_ = {statements[0].text, call.key.schema.empty() ? Strings{} : Strings{call.key.schema}};
    for (const auto& [name, table] : session.inventory().tables()) {
      if (names.names(name)) probe.query_.tables.push_back(name);
    }
    probe.slow_plan_ = probe.plan(session).value_or("");
  });
  return probe.slow_plan_.empty() ? std::nullopt : std::optional(probe);
}

// An error may quote the call's values, and the experiment does without the plan. So errors are not reported.
std::optional<std::string> PlanProbe::plan(ServerSession& session) const {
  QueryRunner& runner = *session.server().runner;
  std::optional<std::string> found;
  attempt([&] { found = runner.plan(query_, kLongestPlanning); });
  runner.disconnect();
  return found;
}

std::optional<bool> PlanProbe::has_slow_plan(ServerSession& session, bool may_be_quick) {
  const auto now = plan(session);
  if (now == slow_plan_) return true;
  if (now && may_be_quick) quick_plan_ = *now;
  return now == quick_plan_ ? std::optional(false) : std::nullopt;
}

}  // namespace histkeeper
