#include "daemon/replica.h"

#include <fmt/format.h>
#include <algorithm>

#include "keeper/indexes/review.h"
#include "keeper/install/installer.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "stats/calendar.h"

namespace histkeeper {
namespace {

// In poll intervals: between comparisons, and what replication may take.
constexpr int kPollsPerComparison = 3;
constexpr int kPollsOfLag = 6;
// The clocks of two servers may differ by this much.
constexpr long double kClockSkewMicros = 2e6L;

// A server that stamps each histogram with the time of its loading shows the same one by a time that is no earlier.
bool is_copy_of(const std::string& fingerprint, const std::string& original) {
  const auto loaded = datetime_micros(fingerprint);
  const auto made = datetime_micros(original);
  return loaded && made ? *loaded + kClockSkewMicros >= *made : fingerprint == original;
}

}  // namespace

std::vector<Version> ReplicaCare::lacking(const TableState& original, const Tracked& copy) {
  const bool is_node = session_.standing().follows_node;
  const bool may_lag = !is_node && !session_.standing().lineage.drops_histograms;
  const std::vector<ColumnState> own = watch_.store.columns(copy.state.id);
  std::vector<Version> versions;
  if (!watch_.config->policy_for(original.server, original.name).replicate) return versions;
  for (const ColumnState& column : watch_.store.columns(original.id)) {
    const auto found = std::ranges::find(own, column.name, &ColumnState::name);
    if (column.custody.is_untouched() || found == own.end() || found->skipped ||
        is_copy_of(found->server_fingerprint, column.server_fingerprint))
      continue;
    // One that the primary has lost, as by a rollback, counts only where it can be taken away here too.
    const auto version = column.version == 0 && is_node
                             ? Version{.column = column.name}
                             : watch_.store.version(original.id, column.name, column.version);
    if (!version) continue;
    const bool on_its_way =
        may_lag && std::chrono::abs(watch_.now() - version->created_at) < kPollsOfLag * watch_.config->poll_interval;
    unsettled_ = unsettled_ || on_its_way;
    if (!on_its_way || contains(copy.state.gap, column.name)) versions.push_back(*version);
  }
  return versions;
}

void ReplicaCare::deliver(const TableName& table, const std::vector<Version>& versions) {
  const std::string reason = "copied from " + inventory_.server().primary;
  session_.work_on(table, [&](TableRecord& record) {
    std::vector<Change> changes;
    for (const Version& version : versions) {
      const Column* column = record.info().find(version.column);
      const auto body = watch_.store.version_body(version.table_id, version.column, version.version);
      if (column == nullptr || (body && version.signature != column->signature())) continue;
      changes.push_back({column, body ? std::optional(from_body(*body)) : std::nullopt, reason, 0, version.table_rows});
    }
    Installer installer(record, Purpose::Copy, Origin::Restore, reason);
    const auto copy = [&] {
      installer.install(changes);
      installer.store_row_count(std::ranges::max(versions, {}, &Version::created_at).table_rows);
    };
    installer.run(changes.size(), copy, [](RefreshOutcome /*outcome*/) {});
    if (installer.log().outcome != RefreshOutcome::Installed) throw Error(installer.log().detail.without_values());
    // A flush that gives way stays pending, and the queue comes back to it.
    installer.flush();
  });
  watch_.report({.table = table, .activity = Activity::Refresh, .result = Result::Installed, .text = reason});
}

void ReplicaCare::follow_indexes(const TableState& original, Tracked& copy) {
  const TableState::Indexes& own = copy.state.indexes;
  const bool is_due =
      own.revision != original.indexes.revision || (own.next_review != kNever && own.next_review <= watch_.now());
  if (!is_due || watch_.options.dry_run || copy.policy->indexes == IndexMode::Off) return;
  // A flush that gives way stays pending, and the queue comes back to it. So it does to a table that cannot be read.
  attempt_in_table(
      [&] { session_.work_on(original.name, [&](TableRecord& record) { review_copied_indexes(record, original); }); });
}

void ReplicaCare::compare() {
  ServerState& server = inventory_.server();
  const bool follows = !server.primary.empty() && server.role == ServerRole::ReadOnly;
  if ((!follows && !server.troubles.has(Trouble::LacksHistograms) && !server.troubles.has(Trouble::UnknownPrimary) &&
       !session_.standing().primary_in_doubt) ||
      (!watch_.options.single_pass && watch_.now() < next_comparison_ && !session_.standing().follows_node))
    return;
  next_comparison_ = watch_.now() + (kPollsPerComparison * watch_.config->poll_interval);
  std::string cause = session_.standing().lineage.drops_histograms.value_or(
      "see whether replication has stopped or lags, or a filter leaves them out; `histkeeper once --force` sends "
      "them again");
  if (!follows) {
    compared_.clear();
    for (auto& [name, table] : inventory_.tables()) on_compared(table.state, {});
  }
  for (const TableState& original : follows ? watch_.store.tables(server.primary) : std::vector<TableState>{}) {
    const auto found = inventory_.tables().find(original.name);
    if (found == inventory_.tables().end() || found->second.state.pending.inspection) continue;
    Tracked& copy = found->second;
    follow_indexes(original, copy);
    if (compared_[original.name] == std::pair(copy.state.revision, original.revision)) continue;
    unsettled_ = false;
    std::vector<Version> versions = lacking(original, copy);
    if (!versions.empty() && session_.standing().follows_node && !watch_.options.dry_run) {
      const auto failure = attempt_in_table([&] { deliver(original.name, std::exchange(versions, {})); });
      if (failure) cause = error_remark(*failure, {""}).without_values();
      if (failure) versions = lacking(original, copy);
      unsettled_ = failure.has_value();
    }
    if (!unsettled_) compared_[original.name] = {copy.state.revision, original.revision};
    Strings columns;
    for (const Version& version : versions) columns.push_back(version.column);
    on_compared(copy.state, columns);
    session_.replan(copy);
  }
  const auto behind =
      std::ranges::count_if(inventory_.tables(), [](const auto& table) { return !table.second.state.gap.empty(); });
  server.troubles.set(Trouble::UnknownPrimary, behind == 0 ? session_.standing().primary_in_doubt : std::nullopt);
  server.troubles.set(
      Trouble::LacksHistograms,
      behind == 0 ? Obstacle()
                  : fmt::format("{} table(s) lack the histograms that {} has; {}", behind, server.primary, cause));
}

}  // namespace histkeeper
