#include "keeper/install/journal.h"

#include <algorithm>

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
        if (is_in_place(entry)) settlement_.figures_on_trial.push_back(entry);
      } else if (entry.statistic == Statistic::RowCount) {
        settle_row_count(entry);
      } else if (entry.statistic == Statistic::Index) {
        settle_index(entry);
      } else if (const Column* column = record_.info().find(entry.column)) {
        const auto failure = attempt_in_column(
            [&] { entry.purpose == Purpose::Trial ? settle_trial(*column, entry) : settle(*column, entry); });
        if (failure) settlement_.unreadable[entry.column] = failure->what();
      }
    }
    context_.store.transaction([&] {
      record_.commit();
      context_.store.clear_journal(record_.table().id);
      for (JournalEntry& entry : entries) {
        if (entry.statistic == Statistic::Histogram && contains(settlement_.on_trial, entry.column))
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
    if (state.owner == Owner::Untouched) record_.set_original(column, state.version);
    if (is_final) on_row_count_given_up(record_.table());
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

  // Those of the entry's cells that the server has.
  Figures stored_figures(const JournalEntry& entry) const {
    if (record_.info().find_index(entry.column) == nullptr) return {};
    return Figures::deserialize(entry.body.engine_form)
        .shared_with(context_.server.indexes->read(record_.info())[entry.column].stored);
  }

  bool is_in_place(const JournalEntry& entry) const {
    if (entry.statistic == Statistic::Index) return !stored_figures(entry).empty();
    return context_.server.row_counts->stored(record_.info()).value_or(RowCounts::Stored{}).figure ==
           entry.body.engine_form;
  }

  void settle_row_count(const JournalEntry& entry) {
    const auto now = context_.server.row_counts->stored(record_.info());
    if (!now || (entry.operation == Operation::Load ? now->figure != entry.body.engine_form
                                                    : now->figure == entry.earlier_figure))
      return;
    on_row_count_stored(record_.table(), entry.earlier_figure, now->figure);
    on_revised(record_.table());
  }

  void settle_index(const JournalEntry& entry) {
    const Figures stored = stored_figures(entry);
    if (stored.empty()) return;
    on_figures_stored(record_.index(entry.column), entry.purpose, Figures::deserialize(entry.earlier_figure), stored);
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
  if (context.server.statistics->traits().needs_flush ||
      std::ranges::count(entries, Statistic::Index, &JournalEntry::statistic) > 0)
    on_flush_owed(record.table());
  context.store.transaction([&] {
    for (JournalEntry& entry : entries) {
      if (entry.is_figure_on_trial() || (entry.purpose == Purpose::Trial && entry.statistic == Statistic::Histogram))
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
