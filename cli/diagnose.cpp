#include <fmt/format.h>
#include <algorithm>

#include "cli/plan_tree.h"
#include "cli/terminal.h"
#include "cli/trying.h"
#include "tools/diagnose/diagnose.h"

namespace histkeeper {
namespace {

constexpr size_t kDiagnosedOfLogs = 5;
constexpr size_t kReportCells = 150;

using Means = CurePart::Means;

// The cures that a person is to run. One that is untried counts only where no statistic is proven.
std::vector<const Cure*> cures_to_run(const Diagnosis& diagnosis) {
  const Cure* proven = diagnosis.proven_cure();
  std::vector<const Cure*> cures;
  if (proven != nullptr) cures.push_back(proven);
  if (proven != nullptr && (proven->has(Means::Statistic) || proven->has(Means::Definition))) return cures;
  for (const Cure& cure : diagnosis.cures) {
    if (cure.outcome == Cure::Outcome::Untried) cures.push_back(&cure);
  }
  return cures;
}

std::string sql_of(const Cure& cure) {
  Strings statements;
  for (const CurePart& part : cure.parts) {
    const bool is_ours = part.means == Means::Statistic && cure.outcome != Cure::Outcome::Untried;
    if (!is_ours && !part.sql.empty()) statements.push_back(part.sql);
  }
  return join(statements, "\n");
}

class DiagnosisPrinter {
 public:
  DiagnosisPrinter(const Diagnosis& diagnosis, const std::string& work_unit, bool as_sql)
      : diagnosis_(diagnosis), work_unit_(work_unit), as_sql_(as_sql) {}

  void print() {
    const WorkloadQuery& query = diagnosis_.query;
    say(fit_text(fmt::format("{}: {}", query.name, query.text), cells_));
    say(diagnosis_.before.timed_out
            ? fmt::format("It was stopped after {}, so its plan has only estimates.",
                          format_millis(diagnosis_.before.seconds))
            : fmt::format("It takes {}{}.", cost(diagnosis_.before),
                          query.runnable.text.is_prepared() ? ", as a prepared statement" : ""));
    say("");
    for (const std::string& line :
         diagnosis_.plan ? plan_lines(*diagnosis_.plan, diagnosis_.first_wrong, cells_) : Strings{})
      say(line);
    say("");
    print_cause();
    print_tries();
    print_advice();
    for (const std::string& note : diagnosis_.notes) say(note);
  }

 private:
  void say(const std::string& line) const { print_line(as_sql_ && !line.empty() ? "-- " + line : line); }
  std::string cost(const Measurement& measured) const { return cost_text(measured, work_unit_); }

  void print_cause() const {
    const std::vector<Finding>& findings = diagnosis_.findings;
    if (diagnosis_.culprit == Culprit::NotStatistics)
      say(findings.empty() ? "The estimates are right, and the statistics are not the cause."
                           : "The statistics are not the cause: an estimate is off, but no better plan comes of "
                             "mending or overruling it.");
    if (diagnosis_.culprit == Culprit::Undecided) say("It could not be settled whether the statistics are the cause.");
    for (const Finding& finding : findings) {
      const char* label =
          diagnosis_.culprit == Culprit::Statistics ? "Off too, and not needed for the cure" : "Off, but harmless here";
      if (finding.blame == Blame::Suspected) label = "Suspected";
      if (finding.blame == Blame::Proven) label = &finding == findings.data() ? "Cause" : "Also";
      say(fmt::format("{}: {}.", label, cause_text(finding.cause)));
      say("  " + finding.evidence);
    }
    if (!diagnosis_.unchecked.empty()) say(fit_text("Not checked: " + join(diagnosis_.unchecked, "; "), 2 * cells_));
    if (diagnosis_.plan) say(bottleneck_of(*diagnosis_.plan));
  }

  void print_tries() const {
    constexpr EnumNames<Cure::Outcome, 7> kResults{
        {"PROVEN", "helps too", "no cure", "same plan", "returns other rows", "does not repeat", "UNTRIED"}};
    const auto work = [](const Measurement& measured) { return measured.timed_out ? "" : format_count(measured.work); };
    TextTable table({"RESULT", "#" + upper(work_unit_), "#TIME", "CURE"});
    table.add({"before", work(diagnosis_.before), time_text(diagnosis_.before), ""});
    for (const Cure& cure : diagnosis_.cures) {
      const bool is_measured = cure.after && cure.outcome != Cure::Outcome::SamePlan;
      table.add({kResults(cure.outcome), is_measured ? work(*cure.after) : "",
                 is_measured ? time_text(*cure.after) : "",
                 cure.after ? fit_text(cure.text(), cells_ - std::min<size_t>(cells_ / 2, 40))
                            : cure.text() + ": " + cure.obstacle});
    }
    if (diagnosis_.cures.empty()) return;
    say("");
    for (const std::string& line : table.lines()) say(line);
    say("");
  }

  void print_proven(const Cure& cure) const {
    say(fmt::format("Cure: {}.", cure.text()));
    say(fmt::format("It takes {} instead of {}, {}.", cost(*cure.after), cost(diagnosis_.before),
                    cure.rows == Cure::Rows::Same ? "and returns the same rows"
                    : diagnosis_.before.timed_out
                        ? "and its rows could not be compared, as the query did not end without it"
                        : "and its rows could not be compared, as they change from run to run"));
    if (!is_slower(diagnosis_.before, *cure.after))
      say("That is less work in about the same time, so it may gain only where the data is not cached.");
    if (const auto& applied = diagnosis_.applied) {
      const bool is_whole =
          std::ranges::all_of(cure.parts, [](const CurePart& part) { return part.means == Means::Statistic; });
      say(fmt::format("Its statistics are installed, and the query now takes {}{}.", cost(*applied),
                      is_whole && !is_cured(*applied, diagnosis_.before) ? ", so the cure HAS NOT HELD" : ""));
      say("A daemon on this store keeps them in force, and its guard watches the other statements.");
    } else if (cure.has(Means::Statistic)) {
      say("`histkeeper diagnose --apply` installs its statistics.");
    }
    if (cure.has(Means::StatementSetting) || cure.has(Means::Hint))
      say("A setting or a hint for this statement has to come from the application, and should end with the "
          "statement.");
    if (cure.has(Means::RoleSetting) && diagnosis_.query.logged.user.empty())
      say("The setting is for this account's role; name the application's if that is another.");
  }

  void print_advice() const {
    for (const Cure* cure : cures_to_run(diagnosis_)) {
      cure->outcome == Cure::Outcome::Proven ? print_proven(*cure)
                                             : say(fmt::format("Untried, and so not proven: {}.", cure->text()));
      const std::string sql = sql_of(*cure);
      for (const std::string& line : sql.empty() ? Strings{} : split(sql, '\n'))
        print_line(as_sql_ ? line : "  " + line);
    }
  }

  const Diagnosis& diagnosis_;
  const std::string& work_unit_;
  bool as_sql_;
  size_t cells_ =
      std::max<size_t>(terminal_size().value_or(TerminalSize{kReportCells}).columns, 40) - (as_sql_ ? 3 : 0);
};

Json finding_json(const Finding& finding) {
  return Json::object({{"cause", name_of(finding.cause)},
                       {"text", cause_text(finding.cause)},
                       {"blame", name_of(finding.blame)},
                       {"evidence", finding.evidence},
                       {"q_error", finding.error},
                       {"table", finding.table.table.empty() ? Json() : Json(finding.table.text())},
                       {"columns", Json::array_of(finding.columns)},
                       {"expressions", Json::array_of(finding.expressions)},
                       {"index", finding.index.empty() ? Json() : Json(finding.index)}});
}

Json cure_json(const Cure& cure) {
  const auto part_json = [](const CurePart& part) {
    return Json::object({{"means", name_of(part.means)}, {"text", part.text}});
  };
  return Json::object({{"text", cure.text()},
                       {"outcome", name_of(cure.outcome)},
                       {"parts", Json::array_of(cure.parts, part_json)},
                       {"after", cure.after ? measurement_json(*cure.after) : Json()},
                       {"same_rows", cure.rows == Cure::Rows::Same || cure.outcome == Cure::Outcome::OtherRows
                                         ? Json(cure.rows == Cure::Rows::Same)
                                         : Json()},
                       {"obstacle", cure.after ? Json() : Json(cure.obstacle)},
                       {"sql", sql_of(cure)}});
}

Json diagnosis_json(const Diagnosis& diagnosis) {
  const bool has_cause = diagnosis.culprit == Culprit::Statistics;
  return Json::object({{"name", diagnosis.query.name},
                       {"text", diagnosis.query.text},
                       {"prepared", diagnosis.query.runnable.text.is_prepared()},
                       {"before", measurement_json(diagnosis.before)},
                       {"plan", diagnosis.plan ? plan_json(diagnosis.plan->root, diagnosis.first_wrong) : Json()},
                       {"verdict", name_of(diagnosis.culprit)},
                       {"cause", has_cause ? Json(name_of(diagnosis.findings.front().cause)) : Json()},
                       {"findings", Json::array_of(diagnosis.findings, finding_json)},
                       {"unchecked", Json::array_of(diagnosis.unchecked)},
                       {"bottleneck", diagnosis.plan ? Json(bottleneck_of(*diagnosis.plan)) : Json()},
                       {"cures", Json::array_of(diagnosis.cures, cure_json)},
                       {"applied", diagnosis.applied ? measurement_json(*diagnosis.applied) : Json()},
                       {"query_ms", to_seconds(diagnosis.time_in_query) * 1000},
                       {"install_ms", to_seconds(diagnosis.time_to_install) * 1000},
                       {"notes", Json::array_of(diagnosis.notes)}});
}

}  // namespace

int diagnose_command(const Arguments& arguments) {
  if (arguments.query.empty() && arguments.workload.empty() && arguments.statement.empty())
    throw UsageError("give --query SQL, --workload PATH or --statement ID");
  DiagnosisReport report;
  with_trial_session(arguments, kDiagnosedOfLogs,
                     [&](ManualSession& session, const TrialRequest& request) { report = diagnose(session, request); });
  if (arguments.json) {
    print_json(Json::object({{"work_unit", report.work_unit},
                             {"queries", Json::array_of(report.diagnoses, diagnosis_json)},
                             {"refused", refusals_json(report.refused)}}));
    return 0;
  }
  for (const Diagnosis& diagnosis : report.diagnoses) {
    if (&diagnosis != report.diagnoses.data()) print_line();
    DiagnosisPrinter(diagnosis, report.work_unit, arguments.sql).print();
  }
  return 0;
}

}  // namespace histkeeper
