#include "keeper/install/journal.h"

#include <algorithm>

#include "keeper/install/stored_figures.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

class Settler {
 public:
  Settler(TableRecord& record, const Fingerprints& fingerprints, const Confirmed& confirmed)
      : record_(record), context_(record.context()), fingerprints_(fingerprints), confirmed_(confirmed) {}

  Settlement run() {
    std::vector<JournalEntry> entries = context_.store.journal(record_.table().id);
    if (entries.empty()) return {};
    for (JournalEntry& entry : entries) {
      if (entry.is_figure_on_trial()) {
        if (!figures_in_place(entry).empty()) settlement_.figures_on_trial.push_back(entry);
      } else if (!entry.statistic.is_histogram()) {
        settle_figures(entry);
      } else if (const Column* column = record_.info().find(entry.statistic.name)) {
        const auto failure = attempt_in_column(
            [&] { entry.purpose == Purpose::Trial ? settle_trial(*column, entry) : settle(*column, entry); });
        if (failure) settlement_.unreadable[entry.statistic.name] = failure->what();
      }
    }
    context_.store.transaction([&] {
      record_.commit();
      context_.store.clear_journal(record_.table().id);
      for (JournalEntry& entry : entries) {
        if (entry.statistic.is_histogram() && contains(settlement_.on_trial, entry.statistic.name))
          context_.store.save(entry);
      }
      for (JournalEntry& entry : settlement_.figures_on_trial) context_.store.save(entry);
    });
    return std::move(settlement_);
  }

 private:
  // Someone else's ANALYZE may have come since a crash, so a load is known by its content.
  bool was_carried_out(const Column& column, const JournalEntry& entry) {
    if (contains(confirmed_.changed, column.name)) return true;
    const std::string fingerprint = fingerprints_.of(column.name);
    if (fingerprint == record_.state(column).server_fingerprint ||
        fingerprint.empty() != (entry.operation == Operation::Remove))
      return false;
    if (entry.operation == Operation::Analyze && !entry.trial_fingerprint.empty())
      return fingerprint == entry.trial_fingerprint;
    return entry.operation != Operation::Load || fingerprint == entry.trial_fingerprint ||
           server_holds(record_, column, from_body(entry.body, entry.auto_update));
  }

  // Nothing where an ANALYZE has made no histogram, as for an empty table.
  std::optional<int64_t> installed_version(const Column& column, const JournalEntry& entry) {
    // A histogram that was made for another type is ours to remove, but no version of this column.
    if (entry.operation == Operation::Remove || entry.signature != column.signature()) return 0;
    if (entry.version > 0) return entry.version;
    const Version version{.origin = entry.origin,
                          .reason = entry.reason,
                          .auto_update = entry.auto_update,
                          .replaced_none = record_.state(column).version == 0};
    if (entry.operation == Operation::Load) return record_.add_version(column, version, entry.body);
    const auto made = context_.server.statistics->read(record_.info(), column);
    if (!made) return std::nullopt;
    return record_.add_version(column, version, to_body(*made, context_.clock.now()));
  }

  void settle(const Column& column, const JournalEntry& entry) {
    const auto version = was_carried_out(column, entry) ? installed_version(column, entry) : std::nullopt;
    if (!version) return;
    ColumnState& state = record_.state(column);
    const bool is_final =
        entry.operation == Operation::Analyze && context_.server.statistics->traits().analyze_is_final;
    if (state.custody.is_untouched()) record_.set_original(column, state.version);
    if (is_final && record_.indexes().contains("")) on_figures_overwritten(record_.index(""));
    on_installed(state, {entry.purpose, entry.operation, *version, fingerprints_.of(column.name), is_final});
    settlement_.done.emplace_back(entry).body = {};
  }

  void settle_trial(const Column& column, JournalEntry& entry) {
    ColumnState& state = record_.state(column);
    const std::string fingerprint = fingerprints_.of(column.name);
    if (contains(confirmed_.put_back, column.name)) {
      on_restamped(state, fingerprint);
    } else if (was_carried_out(column, entry)) {
      entry.trial_fingerprint = fingerprint;
      settlement_.on_trial.push_back(column.name);
    } else if (fingerprint != state.server_fingerprint && !fingerprint.empty()) {
      // A crash may have come just after the earlier histogram was put back.
      const auto earlier = record_.stored(column, state.version);
      if (earlier && server_holds(record_, column, *earlier)) on_restamped(state, fingerprint);
    }
  }

  // Those cells of an index or a row count in which the server has what the entry has brought about. What an ANALYZE
  // stores is not known beforehand, so any new figure counts for it.
  Figures figures_in_place(const JournalEntry& entry) const {
    const Figures stored = stored_figures(record_, entry.statistic);
    return entry.operation == Operation::Load ? Figures::deserialize(entry.body.engine_form).shared_with(stored)
                                              : stored.differing_from(Figures::deserialize(entry.earlier_figures));
  }

  void settle_figures(const JournalEntry& entry) {
    const Figures stored = figures_in_place(entry);
    if (stored.empty()) return;
    on_figures_stored(record_.index(entry.statistic.name), entry.purpose, Figures::deserialize(entry.earlier_figures),
                      stored);
    if (entry.statistic.kind == StatisticKind::Index)
      on_indexes_revised(record_.table(), record_.table().indexes.revision + 1);
  }

  TableRecord& record_;
  const JobContext& context_;
  const Fingerprints& fingerprints_;
  const Confirmed& confirmed_;
  Settlement settlement_;
};

}  // namespace

bool server_holds(const TableRecord& record, const Column& column, const InstalledHistogram& histogram) {
  bool holds = false;
  attempt_in_column([&] {
    holds = record.context().server.statistics->holds(record.info(), column, histogram, record.load_options());
  });
  return holds;
}

void open_journal(TableRecord& record, std::vector<JournalEntry>& entries, Refresh* refresh) {
  const JobContext& context = record.context();
  if (context.server.statistics->traits().needs_flush || std::ranges::any_of(entries, [](const JournalEntry& entry) {
        return entry.statistic.kind == StatisticKind::Index;
      }))
    on_flush_owed(record.table());
  context.store.transaction([&] {
    for (JournalEntry& entry : entries) {
      if (entry.is_figure_on_trial() || (entry.purpose == Purpose::Trial && entry.statistic.is_histogram()))
        on_trial_begun(record.table());
      context.store.save(entry);
    }
    record.commit(refresh);
  });
}

Settlement settle_journal(TableRecord& record, const Fingerprints& fingerprints, const Confirmed& confirmed) {
  return Settler(record, fingerprints, confirmed).run();
}

}  // namespace histkeeper
