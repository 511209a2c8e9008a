#include "daemon/trial/trial.h"

#include <fmt/format.h>
#include <algorithm>

#include "daemon/attempt.h"
#include "daemon/plan/column_transitions.h"
#include "daemon/plan/transitions.h"
#include "daemon/refresh/proposal.h"
#include "daemon/trial/undo.h"

namespace histkeeper {
namespace {

// The quickest run counts. The first may find the cache cold, and short ones are cheap to repeat.
constexpr int kFewestRuns = 2;
constexpr int kMostRuns = 7;
constexpr Duration kEnoughRunning = std::chrono::milliseconds(300);
// One run of a new plan that is slower by this factor tells enough.
constexpr double kPlainlySlower = 3;

// Why a query may not be run; empty if it may.
std::string effect_of(const Lexemes& lexemes, const StatementNames& names, const Views& views,
                      const std::map<std::string, std::string>& effects) {
  std::set<std::string> called = names.functions;
  // The names leave out a query that looks like histkeeper's own, and Oracle's way to ask a sequence.
  const Lexemes words = without_comments(lexemes);
  for (size_t i = 1; i < words.size(); ++i) {
    if (words[i].is("(")) called.insert(words[i - 1].lowered);
    if (words[i].is("nextval") && words[i - 1].is(".")) called.insert("nextval");
  }
  for (const std::string& function : called) {
    if (effects.contains(function)) return fmt::format("it calls {}, which {}", function, effects.at(function));
  }
  for (const auto& [view, query] : views) {
    if (names.names(view) && effects.contains(view.table))
      return fmt::format("it reads {}, which {}", view.table, effects.at(view.table));
  }
  return "";
}

class Trial {
 public:
  Trial(ManualSession& session, const TrialRequest& request)
      : session_(session), watch_(session.watch()), request_(request) {}

  TrialReport run() {
    server().role->require_writable();
    read_queries();
    undo_trials(session_);
    request_.notify(
        server().runner->can_hide_changes()
            ? "Other clients will not see the trial's statistics."
            : "Other clients' queries will be planned with the trial's histograms while it runs; replicas' will not.");
    time_as_they_are();
    // Sampling may need a second connection.
    server().runner->disconnect();
    for (const TableName& table : session_.table_names()) propose(table);
    const auto failure = attempt([&] { search(); });
    request_.show_progress("putting the histograms back");
    undo_trials(session_);
    if (!failure && request_.apply) apply();
    // The result stands even if this fails, and the next refresh publishes again.
    attempt([&] { publish_claims(); });
    if (failure) throw ServerError(*failure);
    return std::move(report_);
  }

 private:
  struct Query {
    TrialReport::Statement statement;
    TrialQuery runnable;
    StatementNames names;
    Measurement before;
    std::map<std::string, Measurement> by_plan;
  };

  // The undo may connect anew.
  Server& server() const { return session_.poller().server(); }

  // Another store knows our histograms by their fingerprints, which even putting them back may have changed.
  void publish_claims() {
    std::set<TableName> tables;
    for (const TrialCandidate& candidate : candidates_) tables.insert(candidate.table->name);
    for (const TableName& table : tables) {
      if (session_.inventory().has_our_work(session_.state(table))) session_.publish(table);
    }
  }

  void read_queries() {
    const Dialect dialect = server().workload->dialect();
    const Views views_and_functions = server().workload->views();
    // A function may hold any table, but that is no reason to try the histograms of all.
    Views views = views_and_functions;
    std::erase_if(views, [](const auto& view) { return is_function_view(view.first); });
    const auto effects = server().runner->effects();
    for (const WorkloadFile& file : request_.files) {
      const std::vector<ScriptStatement> statements = read_script(file.text, dialect);
      for (const ScriptStatement& read : statements) {
        const StatementText text{read.text, read.schemas.size() == 1 ? read.schemas[0] : ""};
        StatementNames names = read_names(text, dialect, views);
        const TrialReport::Statement statement{
            statements.size() == 1 ? file.name : fmt::format("{}:{}", file.name, read.line),
            without_literals(read.text, dialect),
            read.refusal.empty() ? effect_of(lex(read.text, dialect), names, views, effects) : read.refusal};
        if (!statement.problem.empty()) {
          refuse(statement);
          continue;
        }
        TrialQuery runnable{read.text, read.schemas};
        if (read_names(text, dialect, views_and_functions).whole_schemas.empty())
          runnable.tables.assign(names.tables.begin(), names.tables.end());
        queries_.push_back({statement, std::move(runnable), std::move(names)});
      }
    }
    if (queries_.empty()) throw UsageError("the workload holds no SELECT statement");
  }

  void refuse(const TrialReport::Statement& statement) {
    request_.notify(fmt::format("{} is refused: {}", statement.name, statement.problem));
    report_.refused.push_back(statement);
  }

  void time_as_they_are() {
    for (Query& query : queries_) {
      request_.show_progress(
          fmt::format("timing {} ({} of {})", query.statement.name, &query - queries_.data() + 1, queries_.size()));
      const auto failure = attempt([&] { patiently(watch_, [&] { query.before = measure(query); }); });
      if (failure && (failure->ends_connection() || failure->kind() == ServerError::Kind::Busy))
        throw ServerError(*failure);
      if (!failure) continue;
      query.statement.problem = std::string("the server says: ") + failure->what();
      refuse(query.statement);
    }
    std::erase_if(queries_, [](const Query& query) { return !query.statement.problem.empty(); });
    if (queries_.empty()) throw Error("the server has refused every query of the workload");
  }

  Measurement measure(Query& query) {
    const auto plan = server().runner->plan(query.runnable, request_.timeout);
    Measurement measured{plan.value_or(""), to_seconds(request_.timeout), true};
    if (query.by_plan.contains(measured.plan)) return query.by_plan.at(measured.plan);
    Duration spent{};
    for (int runs = 0; plan && (runs < kFewestRuns || (runs < kMostRuns && spent < kEnoughRunning)); ++runs) {
      const auto took = server().runner->run(query.runnable, request_.timeout);
      if (!took) break;
      measured = {*plan, std::min(measured.seconds, to_seconds(*took))};
      spent += *took;
      if (!query.by_plan.empty() && spent > kEnoughRunning && measured.seconds > kPlainlySlower * query.before.seconds)
        break;
    }
    return query.by_plan[measured.plan] = measured;
  }

  bool is_used(const TableName& table, const std::string& column) const {
    return std::ranges::any_of(queries_,
                               [&](const Query& query) { return query.names.use_of(table, column) != Use::None; });
  }

  void propose(const TableName& table) {
    const Strings& patterns = watch_.options.tables;
    if (std::ranges::none_of(queries_, [&](const Query& query) { return query.names.may_name(table); }) ||
        (!patterns.empty() && !matches_table(patterns, table)))
      return;
    request_.show_progress("sampling " + table.text());
    session_.work_on(table, [&](TableRecord& inspected) {
      if (inspected.table().pinned) return;
      // Nothing that the proposal notes is to be saved.
      TableState scratch = inspected.table();
      TableRecord record(inspected.context(), scratch);
      record.define(inspected.info());
      for (const Column& column : record.info().columns)
        on_use_known(record.state(column),
                     is_used(table, column.name) ? std::optional("a query of the trial uses it") : std::nullopt);
      if (!record.wanted().empty()) add_candidates(record);
    });
  }

  void add_candidates(TableRecord& record) {
    const auto table = std::make_shared<const TableInfo>(record.info());
    const auto add = [&](const Column& column, bool native, const std::optional<InstalledHistogram>& proposed) {
      const ColumnState& state = record.state(column);
      // A histogram that cannot be read could not be put back.
      if (state.version == 0 && !state.server_fingerprint.empty()) return;
      candidates_.push_back(
          {table, table->find(column.name), record.table().rows, native, proposed, state.assessment.measured_error});
    };
    const auto for_column = [&](const Column& column, const std::function<void()>& step) {
      const auto failure = attempt(step);
      if (failure && failure->kind() != ServerError::Kind::Statement) throw ServerError(*failure);
      if (failure)
        request_.notify(fmt::format("{}.{} is not tried: {}", table->name.text(), column.name, failure->what()));
    };
    Obstacle obstacle = reason_for_native(record);
    try {
      Refresh log;
      const RefreshRequest request{{CauseKind::Forced}, true, watch_.random_for(table->name.text())};
      const Proposal proposal = !obstacle ? propose_changes(record, request, log, {for_column}) : Proposal{};
      for (const Change& change : proposal.changes) add(*change.column, false, change.histogram);
      for (const Column* column : proposal.left_to_analyze) add(*column, true, std::nullopt);
    } catch (const NotSampleable& error) {
      obstacle = error.what();
    }
    if (!obstacle) return;
    if (!server().runner->can_hide_changes()) {
      request_.notify(
          fmt::format("{} is not tried: it needs the server's own ANALYZE, as {}", table->name.text(), *obstacle));
      return;
    }
    if (!server().row_counts->can_store(*table))
      request_.notify(fmt::format("{} is tried by the server's own ANALYZE, which renews its row count for good.",
                                  table->name.text()));
    for (const Column* column : record.wanted()) add(*column, true, std::nullopt);
  }

  void search() {
    Stage stage(session_, candidates_);
    SearchSpace space;
    for (const Query& query : queries_) {
      report_.queries.push_back(query.statement);
      Choice& own = space.candidates_of.emplace_back();
      for (size_t i = 0; i < candidates_.size(); ++i) {
        if (query.names.use_of(candidates_[i].table->name, candidates_[i].column->name) != Use::None) own.insert(i);
      }
    }
    for (const TrialCandidate& candidate : candidates_) report_.candidates.push_back(candidate.text());
    int tries = 0;
    space.measure = [&](size_t number, const Choice& installed) {
      Query& query = queries_[number];
      Measurement measured = query.before;
      if (installed.empty()) return measured;
      request_.show_progress(fmt::format("try {}: {} with {} of its {} histograms", ++tries, query.statement.name,
                                         installed.size(), space.candidates_of[number].size()));
      stage.with(space.candidates_of[number], installed, [&] { measured = measure(query); });
      return measured;
    };
    report_.result = search_histograms(space);
  }

  void apply() {
    std::map<TableName, std::vector<size_t>> by_table;
    for (size_t i = 0; i < candidates_.size(); ++i) by_table[candidates_[i].table->name].push_back(i);
    for (const auto& entry : by_table) {
      request_.show_progress("installing in " + entry.first.text());
      session_.work_on(entry.first, [&](TableRecord& record) { apply_to(record, entry.second); });
    }
  }

  void apply_to(TableRecord& record, const std::vector<size_t>& numbers) {
    std::vector<Change> changes;
    Columns native;
    for (const size_t number : numbers) {
      const TrialCandidate& candidate = candidates_[number];
      Change change = candidate.change_in(record, "chosen by a trial");
      ColumnState& state = record.state(*change.column);
      if (const auto left = report_.result.left_out.find(number); left != report_.result.left_out.end()) {
        on_pinned(state,
                  "a trial left its new histogram out, for the sake of " + queries_[left->second].statement.name);
      } else if (candidate.native) {
        native.push_back(change.column);
      } else {
        change.histogram
            ? on_accepted(state, candidate.measured_error)
            : on_declined(state, candidate.measured_error, "a trial found it better off without a histogram");
        changes.push_back(std::move(change));
      }
    }
    Installer installer(record, Purpose::Refresh, changes.empty() ? Origin::Native : Origin::Sample,
                        "chosen by a trial");
    const auto work = [&] {
      installer.install(changes);
      if (!native.empty()) installer.analyze(native);
    };
    installer.run(numbers.size(), work,
                  [&](RefreshOutcome /*outcome*/) { on_columns_chosen(record.table(), std::ssize(record.wanted())); });
    if (installer.log().outcome != RefreshOutcome::Installed && installer.log().outcome != RefreshOutcome::Verified)
      throw Error(installer.log().detail.text());
    if (const auto deferred = installer.flush())
      request_.notify(fmt::format("{}: {}", record.table().name.text(), deferred->what()));
  }

  ManualSession& session_;
  const Watch& watch_;
  const TrialRequest& request_;
  std::vector<Query> queries_;
  std::vector<TrialCandidate> candidates_;
  TrialReport report_;
};

}  // namespace

TrialReport run_trial(ManualSession& session, const TrialRequest& request) { return Trial(session, request).run(); }

}  // namespace histkeeper
