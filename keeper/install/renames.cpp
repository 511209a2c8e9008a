#include "keeper/install/renames.h"

#include <algorithm>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

class RenameFinder {
 public:
  RenameFinder(TableRecord& record, const Fingerprints& fingerprints)
      : record_(record), store_(record.context().store), table_(record.table()), fingerprints_(fingerprints) {}

  void follow_table() {
    const auto own = std::ranges::count_if(record_.saved_columns(), [&](const auto& saved) {
      return saved.second.server_fingerprint == fingerprints_.of(saved.first);
    });
    std::optional<TableState> best;
    int64_t best_matches = own;
    std::vector<TableState> gone = store_.gone_tables(table_.server);
    std::ranges::stable_sort(gone, std::less(), &TableState::gone_since);
    for (const TableState& earlier : gone) {
      const bool same_file =
          !earlier.last_poll.identity.empty() && earlier.last_poll.identity == table_.last_poll.identity;
      if (earlier.excluded || earlier.id == table_.id || (!same_file && own == std::ssize(record_.info().columns)))
        continue;
      const Resemblance found = resemblance_to(earlier);
      if (found.matches < best_matches || !(found.is_telling || same_file) || store_.columns(earlier.id).empty())
        continue;
      best = earlier;
      best_matches = found.matches;
    }
    if (!best) return;
    on_renamed(table_, *best);
    store_.transaction([&] {
      store_.copy_columns(best->id, table_.id);
      store_.move_refreshes(best->id, table_.id);
      store_.forget_table(best->id);
      store_.save(table_);
      record_.reload();
      for (const Column& column : record_.info().columns) restamp(column);
      record_.reload();
    });
  }

  void follow_columns() {
    for (const Column& column : record_.info().columns) {
      if (record_.saved_columns().contains(column.name) || fingerprints_.of(column.name).empty()) continue;
      std::vector<ColumnState> saved = store_.columns(table_.id);
      // Columns with the same values may have the same histogram, so the one in its place comes first.
      std::ranges::stable_partition(
          saved, [&](const ColumnState& other) { return other.position == record_.state(column).position; });
      const auto earlier = std::ranges::find_if(saved, [&](const ColumnState& other) {
        return record_.info().find(other.name) == nullptr && match(column, other) != Match::No;
      });
      if (earlier == saved.end()) continue;
      store_.transaction([&] {
        store_.copy_column(*earlier, table_.id, column.name);
        store_.forget_column(table_.id, earlier->name);
        record_.reload();
        restamp(column);
        record_.reload();
      });
    }
  }

 private:
  // A column without a histogram, or with one that has no buckets, is like many others.
  enum class Match : uint8_t { No, Common, Telling };
  struct Resemblance {
    int64_t matches = 0;
    bool is_telling = false;
  };

  // A rename may give a histogram a new fingerprint.
  Match match_version(const Column& column, const ColumnState& earlier) {
    const std::string fingerprint = fingerprints_.of(column.name);
    const bool same = fingerprint == earlier.server_fingerprint;
    const auto version = store_.version(earlier.table_id, earlier.name, earlier.version);
    if (fingerprint.empty() || !version) return same ? Match::Common : Match::No;
    const InstalledHistogram histogram =
        from_body(store_.version_body(earlier.table_id, earlier.name, earlier.version).value_or(VersionBody{}),
                  version->auto_update);
    if (!same && (earlier.signature != column.signature() || !server_holds(record_, column, histogram)))
      return Match::No;
    if (!same) restamped_[column.name].push_back(earlier.server_fingerprint);
    return histogram.histogram.buckets.empty() ? Match::Common : Match::Telling;
  }

  Match match(const Column& column, const ColumnState& earlier) {
    const Match by_version = match_version(column, earlier);
    if (by_version != Match::No || fingerprints_.of(column.name).empty()) return by_version;
    for (const JournalEntry& entry : store_.journal(earlier.table_id)) {
      if (entry.statistic == earlier.id() && entry.operation == Operation::Load &&
          server_holds(record_, column, from_body(entry.body, entry.auto_update)))
        return Match::Telling;
    }
    return Match::No;
  }

  Resemblance resemblance_to(const TableState& earlier) {
    Resemblance found;
    const std::vector<ColumnState> columns = store_.columns(earlier.id);
    for (const ColumnState& other : columns) {
      const Column* column = record_.info().find(other.name);
      const Match matched = column == nullptr ? Match::No : match(*column, other);
      found.matches += matched == Match::No ? 0 : 1;
      found.is_telling = found.is_telling || matched == Match::Telling;
    }
    return found;
  }

  // For a column that has just got its earlier state. It asks the server nothing, so it can share a transaction.
  void restamp(const Column& column) {
    ColumnState& state = record_.state(column);
    if (!contains(restamped_[column.name], state.server_fingerprint)) return;
    on_restamped(state, fingerprints_.of(column.name));
    store_.save(state);
  }

  TableRecord& record_;
  Store& store_;
  TableState& table_;
  const Fingerprints& fingerprints_;
  std::map<std::string, Strings> restamped_;  // by column, the earlier fingerprints of what it has now
};

}  // namespace

void follow_renames(TableRecord& record, const Fingerprints& fingerprints) {
  RenameFinder finder(record, fingerprints);
  if (record.table().pending.provenance) finder.follow_table();
  finder.follow_columns();
}

void set_record_aside(Store& store, const TableState& table, Instant now) {
  TableState copy = table;
  copy.id = 0;
  copy.name.table = "replaced " + digest(table.name.table + table.last_poll.identity + format_timestamp(now));
  on_vanished(copy, now);
  store.transaction([&] {
    store.save(copy);
    store.copy_columns(table.id, copy.id);
  });
}

}  // namespace histkeeper
