#include "keeper/install/adoption.h"

#include <algorithm>

#include "keeper/install/stored_figures.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "stats/compare/worth.h"

namespace histkeeper {

Adopter::Adopter(TableRecord& record, const Fingerprints& fingerprints)
    : record_(record),
      context_(record.context()),
      fingerprints_(fingerprints),
      first_(!record.table().was_inspected()),
      may_recognize_(context_.takes_over && !context_.read_only) {}

std::string Adopter::fingerprint_of(const Column& column) const {
  return column.skipped && !record_.custody(column).is_ours() ? "" : fingerprints_.of(column.name);
}

bool Adopter::has_changed(const Column& column) const {
  return fingerprint_of(column) != record_.state(column).server_fingerprint;
}

// In a column that was not looked at before, the histogram may be of any age.
bool Adopter::was_known(const Column& column) const {
  const auto saved = record_.saved_columns().find(column.name);
  return saved != record_.saved_columns().end() && !saved->second.skipped && !column.skipped;
}

const std::vector<Claims>& Adopter::claims() {
  if (!claims_) claims_ = may_recognize_ ? other_claims(record_) : std::vector<Claims>{};
  return *claims_;
}

const Claims* Adopter::claimant(const Column& column, const std::string& fingerprint) {
  // One absent histogram is like another, so a claim to have removed it is trusted only where nothing else is known.
  if (fingerprint.empty() && !record_.custody(column).is_untouched()) return nullptr;
  for (const Claims& other : claims()) {
    const auto claim = other.columns.find(column.name);
    if (claim != other.columns.end() && claim->second.fingerprint == fingerprint &&
        (same_server_.contains(other.table_id) || !fingerprint.empty())) {
      same_server_.insert(other.table_id);
      return &other;
    }
  }
  return nullptr;
}

// Another store's trial puts our histogram back, perhaps under a new fingerprint.
bool Adopter::is_our_earlier_sample(const Column& column, const std::string& fingerprint) {
  Statistics& statistics = *context_.server.statistics;
  if (statistics.traits().analyzes_by_itself && !column.skipped) return false;
  std::vector<Version> versions = context_.store.versions(record_.table().id);
  std::erase_if(versions, [&](const Version& version) { return version.column != column.name; });
  const auto sampled = std::ranges::find_if(versions, &Version::is_sampled);
  const auto ours = sampled == versions.end() ? std::nullopt : record_.stored(column, sampled->version);
  if (!ours || !server_holds(record_, column, *ours)) return false;
  // Of a table that was read whole, the server's own ANALYZE can make the very same histogram.
  if (ours->histogram.sampling_rate >= 1 && !column.skipped &&
      !statistics.is_signed(statistics.read(record_.info(), column).value_or(InstalledHistogram{})))
    return false;
  ColumnState& state = record_.state(column);
  const auto found = std::ranges::find(sampled, versions.end(), Origin::Found, &Version::origin);
  const int64_t earlier = found == versions.end() ? 0 : found->version;
  on_recognized(state, sampled->version, fingerprint, state.custody.is_ours() ? state.others_version : earlier);
  return true;
}

// What others had installed before a histogram that has turned out to be histkeeper's.
std::optional<int64_t> Adopter::others_version(const Column& column, const Claims* claimant) {
  using Earlier = Claims::OfColumn::Earlier;
  const ColumnState& state = record_.state(column);
  const Earlier earlier = claimant == nullptr ? Earlier::Unknown : claimant->columns.at(column.name).earlier;
  std::optional<int64_t> version;
  if (earlier == Earlier::None) {
    version = 0;
  } else if (const auto histogram =
                 earlier == Earlier::Known ? earlier_histogram(record_, *claimant, column) : std::nullopt) {
    version = record_.add_version(column,
                                  {.origin = Origin::Found,
                                   .reason = "the server had it before histkeeper came",
                                   .auto_update = histogram->auto_update},
                                  to_body(*histogram, context_.clock.now()));
  } else if (!first_ && fingerprints_.of(column.name) != state.server_fingerprint && !column.skipped) {
    version = state.others_version;
  }
  if (state.custody.is_untouched()) record_.set_original(column, version.value_or(0));
  return version;
}

Adopter::Adopted Adopter::take_from_others(const Column& column, const InstalledHistogram& found) {
  const auto replaced = record_.current_version(column);
  const auto ours = replaced && replaced->is_sampled() && context_.server.statistics->traits().analyzes_by_itself
                        ? record_.current(column)
                        : std::nullopt;
  Adopted adopted{
      .reason =
          ours ? std::optional<Remark>("autovacuum or a person has replaced what histkeeper had loaded") : std::nullopt,
      .made_at = found.histogram.last_updated,
      .changes_our_distinct_count = ours && has_other_distinct_count(*ours, found.histogram)};
  Version version{
      .origin = Origin::Found,
      .reason = first_ ? "the server had it before histkeeper came" : adopted.reason.value_or(kOthersAnalyze),
      .original = first_ && record_.custody(column).is_untouched(),
      .auto_update = found.auto_update};
  if (found.auto_update) version.reason += " (AUTO UPDATE)";
  on_replaced_by_others(record_.state(column),
                        record_.add_version(column, version, to_body(found, context_.clock.now())),
                        fingerprint_of(column), was_known(column));
  others_analyzed_ = others_analyzed_ || was_known(column);
  return adopted;
}

std::optional<Adopter::Adopted> Adopter::take(const Column& column, const std::string& fingerprint) {
  Statistics& statistics = *context_.server.statistics;
  ColumnState& state = record_.state(column);
  const bool changed = has_changed(column);
  if (changed && may_recognize_ && !fingerprint.empty() && is_our_earlier_sample(column, fingerprint))
    return std::nullopt;
  const Claims* other = claimant(column, fingerprint);
  if (other == nullptr && !changed && (!may_recognize_ || statistics.traits().analyzes_by_itself)) return std::nullopt;
  const auto found = fingerprint.empty() ? std::nullopt : statistics.read(record_.info(), column);
  if (other != nullptr || (may_recognize_ && found && statistics.is_signed(*found))) {
    const Adopted adopted{other == nullptr ? Origin::Sample : other->columns.at(column.name).origin,
                          "histkeeper installed it through another store, or under another name",
                          found ? found->histogram.last_updated : ""};
    const std::optional<int64_t> earlier = others_version(column, other);
    const int64_t version =
        !found ? 0
               : record_.add_version(
                     column, {.origin = adopted.origin, .reason = *adopted.reason, .replaced_none = earlier == 0},
                     to_body(*found, context_.clock.now()));
    on_recognized(state, version, fingerprint, earlier);
    return found && changed ? std::optional(adopted) : std::nullopt;
  }
  if (!changed) return std::nullopt;
  if (found && !column.skipped) return take_from_others(column, *found);
  on_replaced_by_others(state, 0, column.skipped ? "" : fingerprint, was_known(column));
  return std::nullopt;
}

std::optional<Adopter::Adopted> Adopter::adopt(const Column& column) {
  ColumnState& state = record_.state(column);
  const bool changed = has_changed(column);
  if (!changed && !(record_.table().pending.provenance && !state.custody.is_ours())) return std::nullopt;
  // A replica receives the histogram, but not the flush.
  if (changed && context_.read_only && context_.server.statistics->traits().needs_flush) on_flush_owed(record_.table());
  std::optional<Adopted> adopted;
  const auto failure = attempt_in_column([&] { adopted = take(column, fingerprints_.of(column.name)); });
  if (failure && changed) {
    on_replaced_by_others(state, 0, column.skipped ? "" : fingerprint_of(column), was_known(column));
    on_column_failed(state, std::string("the server's histogram is unreadable: ") + failure->what());
  }
  return adopted;
}

void Adopter::adopt_figures() {
  // An ANALYZE stores a row count too, which may be equal to ours.
  if (others_analyzed_ && record_.indexes().contains("")) on_figures_overwritten(record_.index(""));
  if (!claims_ && !record_.table().pending.provenance) return;
  for (const Claims& other : claims()) {
    // Another server's table may well have the same figures.
    if (!same_server_.contains(other.table_id)) continue;
    for (const auto& [id, claim] : other.figures) {
      if (others_analyzed_ && id.kind == StatisticKind::RowCount) continue;
      Figures stored;
      // An account that may not read the figures cannot take them back either, and so does not claim them.
      attempt_in_table([&, &id = id] { stored = stored_figures(record_, id); });
      const Figures ours = claim.ours.shared_with(stored);
      if (!ours.empty() && record_.index(id.name).ours.shared_with(stored) != ours)
        on_figures_recognized(record_.index(id.name), ours, claim.others);
    }
  }
}

}  // namespace histkeeper
