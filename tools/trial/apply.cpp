#include "tools/trial/apply.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

constexpr const char* kChosenReason = "chosen by a trial";

class TableApplier {
 public:
  TableApplier(TableRecord& record, const Candidates& candidates, const Selection& selection, const Audience& audience)
      : record_(record), candidates_(candidates), selection_(selection), audience_(audience) {}

  // A recount that comes with histograms would overwrite figures, so those come last.
  void run(const Choice& numbers) {
    const Choice chosen = shared(numbers, in_effect(candidates_, selection_.chosen));
    install_histograms(chosen);
    const auto stores_figure = [&](size_t number) {
      return candidates_[number].is_of_index() && !candidates_[number].withdraws();
    };
    if (std::ranges::any_of(chosen, stores_figure) && record_.context().server.indexes->is_lost_by_recounts())
      wait_for_queued_recount();
    for (const size_t number : chosen) {
      if (!candidates_[number].is_of_column() && !candidates_[number].native) install_figures(candidates_[number]);
    }
    for (const size_t number : numbers) {
      if (selection_.held.contains(number)) hold(candidates_[number], selection_.held.at(number));
    }
    on_columns_chosen(record_.table(), std::ssize(record_.wanted()));
    record_.commit();
  }

 private:
  void install(Purpose purpose, Origin origin, size_t count, const std::function<void(Installer&)>& work) {
    Installer installer(record_, purpose, origin, kChosenReason);
    installer.run(count, [&] { work(installer); }, [](RefreshOutcome /*outcome*/) {});
    if (installer.log().outcome != RefreshOutcome::Installed && installer.log().outcome != RefreshOutcome::Verified)
      throw Error(installer.log().detail.text());
    if (const auto deferred = installer.flush())
      audience_.notify(fmt::format("{}: {}", record_.table().name.text(), deferred->what()));
  }

  void install_histograms(const Choice& chosen) {
    std::vector<Change> changes;
    Columns native;
    for (const size_t number : chosen) {
      const TrialCandidate& candidate = candidates_[number];
      if (!candidate.is_of_column() && !candidate.native) continue;
      Change change = candidate.change_in(record_, kChosenReason);
      ColumnState& state = record_.state(*change.column);
      if (state.custody.care == Care::HeldBack) take_step(state.custody, CareStep::Release);
      if (candidate.native) {
        native.push_back(change.column);
        continue;
      }
      change.histogram ? on_accepted(state, candidate.measured_error)
                       : on_declined(state, candidate.measured_error, {CareCause::Kind::TrialPrefersNone});
      changes.push_back(std::move(change));
    }
    if (changes.empty() && native.empty()) return;
    install(Purpose::Refresh, changes.empty() ? Origin::Native : Origin::Sample, changes.size() + native.size(),
            [&](Installer& installer) {
              installer.install(changes);
              if (!native.empty()) installer.analyze(native);
            });
  }

  // No daemon may be there to store the figure again.
  void wait_for_queued_recount() {
    constexpr Duration kPause = std::chrono::milliseconds(250);
    const JobContext& context = record_.context();
    const auto last_count = context.server.indexes->recount_in_queue(record_.info());
    while (last_count && context.server.indexes->recount_in_queue(record_.info()) == last_count) {
      audience_.show_progress("waiting for InnoDB, which may be about to count the table anew");
      if (!context.clock.sleep(kPause, context.stop)) throw Error("stopped");
    }
    audience_.notify(
        fmt::format("InnoDB's next count of {}, after changes to a tenth of its rows or at an ANALYZE TABLE, "
                    "overwrites the new figure. Only a daemon on this store puts it back.",
                    record_.table().name.text()));
  }

  void install_figures(const TrialCandidate& candidate) {
    const bool withdraws = candidate.kind == TrialCandidate::Kind::OthersFigures;
    install(withdraws ? Purpose::Rollback : Purpose::Correction, Origin::Sample, 1, [&](Installer& installer) {
      installer.explain(candidate.description);
      if (!candidate.is_of_index()) {
        installer.store_row_count(candidate.table_rows);
        return;
      }
      const auto [index, figures] = candidate.figures_in(record_);
      IndexState& state = record_.index(index->name);
      on_index_read(state, index, record_.context().server.indexes->read(record_.info()).at(index->name));
      on_index_measured(state, candidate.truth, record_.context().clock.now(), record_.table().changes.total);
      candidate.kind == TrialCandidate::Kind::SuitedFigures ? on_figures_proven(state, candidate.rows_per_key)
                                                            : on_correction_chosen(state, candidate.rows_per_key);
      installer.store_figures(state.id(), figures);
    });
    if (!candidate.is_of_index()) return;
    on_index_read(record_.index(candidate.index), record_.info().find_index(candidate.index),
                  record_.context().server.indexes->read(record_.info()).at(candidate.index));
    on_record_doubted(record_.table());
  }

  void hold(const TrialCandidate& candidate, const std::string& query) {
    Custody& custody = candidate.is_of_column() ? record_.custody(*candidate.change_in(record_, "").column)
                                                : record_.index(candidate.index).custody;
    hold_back(custody, {CareCause::Kind::SlowedTrialQuery, query}, record_.table(), record_.context().clock.now(),
              selection_.poll_interval);
  }

  TableRecord& record_;
  const Candidates& candidates_;
  const Selection& selection_;
  const Audience& audience_;
};

}  // namespace

void apply_selection(ManualSession& session, const Candidates& candidates, const Selection& selection,
                     const Audience& audience) {
  Choice touched = selection.chosen;
  for (const auto& [number, query] : selection.held) touched.insert(number);
  for (const auto& entry : by_table(candidates, in_effect(candidates, touched))) {
    audience.show_progress("installing in " + entry.first.text());
    session.work_on(entry.first, [&](TableRecord& record) {
      TableApplier(record, candidates, selection, audience).run(entry.second);
    });
  }
}

void publish_claims(ManualSession& session, const Candidates& candidates) {
  std::set<TableName> tables;
  for (const TrialCandidate& candidate : candidates) {
    if (!candidate.obstacle) tables.insert(candidate.table->name);
  }
  attempt([&] {
    for (const TableName& table : tables) {
      if (session.inventory().has_our_work(session.state(table))) session.publish(table);
    }
  });
}

}  // namespace histkeeper
