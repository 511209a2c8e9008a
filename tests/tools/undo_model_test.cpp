// Whatever happens to a server, an uninstall leaves exactly what others installed last. That holds for histograms,
// for the figures of an index and for a stored row count.

#include <random>

#include "keeper/install/restore.h"
#include "keeper/install/undo.h"
#include "support/simulation.h"
#include "tools/pin/pin.h"
#include "tools/restore/restore.h"

namespace histkeeper::test {
namespace {

class Scenario : public Simulation {
 public:
  Scenario(FakeKind kind, uint64_t seed) : random_(seed) {
    engine.act_like(kind);
    config.history.versions = 2;
    FakeTable& table = engine.table(name_);
    table.identity = "1";
    table.writes_per_second = chance(2) ? 0 : 30;
    if (kind == FakeKind::Postgres || (kind == FakeKind::MariaDb && chance(2)))
      table.row_count = table.others_row_count = "5";
    for (const Column& column : table.columns) {
      if (chance(2)) table.analyze(column.name);
    }
    if (kind != FakeKind::Postgres && !chance(4)) table.index.emplace();
    if (chance(3)) others_set_figures();
    if (chance(4)) set_policy([](Policy& policy) { policy.method = Method::Native; });
    // Sampling and a trial's queries take long enough for others to act meanwhile.
    engine.intercept = [this, kind](const std::string& call) {
      if ((call.starts_with("sample") || (call == "run" && kind != FakeKind::Postgres)) && chance(12)) others_analyze();
    };
    write_statement();
    cycles();
  }

  void take_step() {
    const std::vector<std::pair<const char*, std::function<void()>>> own = {
        {"refresh", [&] { refresh(); }},
        {"trial", [&] { command([&] { trial(chance(2)); }); }},
        {"diagnose", [&] { command([&] { diagnose(engine.statements.begin()->second.text, chance(2)); }); }},
        {"rollback", [&] { provoke_rollback(); }},
        {"restore", [&] { command([&] { restore(); }); }},
        {"restore all", [&] { command([&] { restore_all(); }); }},
        {"pin or unpin", [&] { command([&] { pin_or_unpin(); }); }}};
    const std::vector<std::pair<const char*, std::function<void()>>> others = {
        {"analyze", [&] { others_analyze(); }},
        {"drop histogram", [&] { others_drop(); }},
        {"set figures", [&] { others_set_figures(); }},
        {"DDL", [&] { run_ddl(); }},
        {"busy", [&] { engine.busy_changes = pick(8); }}};
    if (chance(2)) {
      const auto& [name, step] = others.at(pick(others.size()));
      steps.emplace_back(name);
      step();
      return;
    }
    const auto& [name, step] = own.at(pick(own.size()));
    steps.emplace_back(name);
    maybe_interrupt(step);
  }

  void expect_complete_undo() {
    mend();
    engine.busy_changes = 0;
    maybe_interrupt([&] { uninstall(); });
    const Uninstallation report = uninstall();
    EXPECT_TRUE(report.is_complete()) << join(report.problems, "; ");
    FakeTable& table = engine.table(name_);
    // Where the server refuses the earlier histogram, ours can only be removed.
    for (const Column& column : table.columns) {
      if (column.skipped && !engine.traits.loads_skipped_columns && !table.stored.contains(column.name))
        table.others_histograms.erase(column.name);
    }
    EXPECT_EQ(text_of(table.stored), text_of(table.others_histograms));
    EXPECT_EQ(text_of(table.in_optimizer), text_of(table.stored));
    EXPECT_EQ(table.row_count, table.others_row_count);
    if (!table.index) return;
    const FakeIndex& index = *table.index;
    EXPECT_EQ(index.figure(), index.others_stored.empty() ? index.counted : std::stod(index.others_stored));
    EXPECT_EQ(index.in_optimizer, index.figure());
    if (engine.kind == FakeKind::MariaDb) {
      EXPECT_EQ(index.stored, index.others_stored);
    }
  }

  Strings steps;

 private:
  int pick(size_t count) { return static_cast<int>(random_() % count); }
  bool chance(size_t one_in) { return pick(one_in) == 0; }
  Column& any_column() { return engine.table(name_).columns.at(pick(3)); }

  // The result of our ANALYZE, like the absence of a histogram, is not known by its content. So after an interruption
  // in the middle of either, nobody else acts before the journal is settled.
  void maybe_interrupt(const std::function<void()>& step) {
    const bool commits = chance(3);
    const int moment = chance(2) ? pick(commits ? 16 : 60) : 1'000'000;
    const Interruption interruption = commits     ? Interruption::CrashAtCommit
                                      : chance(2) ? Interruption::CrashAtCall
                                                  : Interruption::LostConnection;
    if (!interrupt(interruption, moment, step)) return;
    steps.back() += fmt::format(" (interruption {} at {})", static_cast<int>(interruption), moment);
    const auto state = store.table("s", {"app", name_});
    if (state && std::ranges::any_of(store.journal(state->id),
                                     [](const JournalEntry& entry) { return entry.operation != Operation::Load; }))
      work_on(name_, [](TableRecord& /*record*/) {});
  }

  // A command may fail, as on a busy table.
  static void command(const std::function<void()>& work) { error_of(work); }

  void write_statement() {
    const std::string where =
        join(engine.table(name_).columns, " AND ", [](const Column& column) { return column.name + " = 1"; });
    engine.statements.clear();
    engine.statements[name_ + where] = {
        "SELECT 1 FROM " + name_ + " WHERE " + where, [this] {
          const FakeTable& table = engine.table(name_);
          if (table.index && table.index->in_optimizer == slow_figure_) return size_t{9000};
          const FakeHistograms& histograms = table.in_optimizer;
          return histograms.contains(culprit_) && histograms.at(culprit_).histogram.buckets.front().lower == slow_from_
                     ? 9000
                     : 1000 + histograms.size();
        }};
  }

  void refresh() {
    engine.table(name_).shift();
    engine.table(name_).rows += 100;
    clock.advance(1min);
    cycles();
  }

  void provoke_rollback() {
    cycles();
    (chance(3) ? engine.misread_column : culprit_) = any_column().name;
    if (auto& index = engine.table(name_).index; index && chance(2))
      slow_figure_ = index->truth = index->truth == 500 ? 3000 : 500;
    slow_from_ = std::to_string(engine.table(name_).lowest + 10);
    refresh();
    cycles(pick(12));
    engine.misread_column.clear();
  }

  void restore() {
    work_on(name_, [&](TableRecord& record) {
      undo_trial(record);
      const Column& column = record.info().column(any_column().name);
      const auto histogram = record.stored(column, record.state(column).version - pick(3));
      std::vector chosen{histogram ? Restoration{column.name, histogram, "an earlier one"}
                                   : original_of(record, column)};
      restore_histograms(record, chosen, Purpose::Restore);
    });
  }

  void restore_all() {
    restart();
    ManualSession session(std::make_shared<Config>(config), "s", store, stop, options());
    histkeeper::restore(session, {.table = {"app", name_}, .original = true});
  }

  void pin_or_unpin() {
    restart();
    set_pin(store, config, table(name_), "", chance(3), clock.now());
  }

  // A figure that equals histkeeper's could not be told from it, so these are all unlike those.
  void others_set_figures() {
    FakeTable& table = engine.table(name_);
    if (table.row_count && chance(2)) table.row_count = table.others_row_count = std::to_string(++table.changes);
    if (!table.index) return;
    table.index->stored = table.index->others_stored = fmt::format("{}.5", 20 + ++table.changes);
    table.index->in_optimizer = table.index->figure();
  }

  void others_analyze() {
    if (const Column& column = any_column(); !column.skipped || engine.traits.loads_skipped_columns)
      engine.table(name_).analyze(column.name);
  }

  // Nobody can see that a histogram was dropped which was not there.
  void others_drop() {
    const std::string column = any_column().name;
    if (is_seen_with_histogram(column)) engine.table(name_).drop_histogram(column);
  }

  // Whether the column has a histogram, and histkeeper does not believe that it has removed one.
  bool is_seen_with_histogram(const std::string& column) {
    const auto state = store.table("s", {"app", name_});
    const std::vector<ColumnState> columns = state ? store.columns(state->id) : std::vector<ColumnState>{};
    const auto found = std::ranges::find(columns, column, &ColumnState::name);
    return engine.table(name_).stored.contains(column) && found != columns.end() && !found->server_fingerprint.empty();
  }

  void run_ddl() {
    FakeTable& table = engine.table(name_);
    const std::string column = any_column().name;
    const std::string fresh = fmt::format("n{}", steps.size());
    const int kind = pick(5);
    steps.back() += fmt::format(" {} on {}", kind, column);
    if (kind == 0) engine.rename_table(std::exchange(name_, fresh), fresh);
    if (kind == 1 && table.stored.contains(column)) table.rename_column(column, fresh);
    if (kind == 2) table.retype_column(column);
    if (kind == 3) table.column(column).skipped = table.column(column).skipped ? Obstacle() : "it has a unique index";
    if (kind == 4 && table.index) table.index->is_hidden = !table.index->is_hidden;
    write_statement();
  }

  std::mt19937_64 random_;
  std::string name_ = "t";
  std::string culprit_;
  std::string slow_from_;
  double slow_figure_ = 0;
};

class UndoModel : public ::testing::TestWithParam<FakeKind> {};
INSTANTIATE_TEST_SUITE_P(, UndoModel, ::testing::Values(FakeKind::MariaDb, FakeKind::MySql, FakeKind::Postgres),
                         [](const auto& test) { return split("MariaDb MySql Postgres", ' ').at(test.index); });

TEST_P(UndoModel, AnUninstallLeavesWhatOthersInstalledLast) {
  const uint64_t scenarios = long_tests() ? 3000 : 200;
  for (uint64_t number = 0; number < scenarios && !HasFailure(); ++number) {
    Scenario scenario(GetParam(), (test_seed() * 1'000'000) + number);
    for (uint64_t step = 0; step <= number % 20; ++step) scenario.take_step();
    SCOPED_TRACE(fmt::format("scenario {}: {}", number, join(scenario.steps, ", ")));
    scenario.expect_complete_undo();
  }
}

}  // namespace
}  // namespace histkeeper::test
