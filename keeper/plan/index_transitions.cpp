#include "keeper/plan/index_transitions.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/misestimate.h"

namespace histkeeper {
namespace {

// Three digits say all that matters, and do not change with every row.
double rounded(double figure) { return parse_number<double>(fmt::format("{:.3g}", figure)).value_or(figure); }

// Keeps the cells that are still histkeeper's, and what others had in those.
void keep_only(IndexState& index, const Figures& ours) {
  index.ours = ours;
  index.others = index.others.in_cells_of(ours);
  ours.empty() ? on_replaced(index.custody) : on_taken_over(index.custody);
  // A correction that is out while the guard or a pin has the index is not renewed afterwards, but chosen anew.
  if (ours.empty() && !index.custody.is_maintained()) on_handed_back(index.custody);
}

}  // namespace

bool on_index_read(IndexState& index, const Index* definition, const IndexReading& reading) {
  const std::string signature = definition == nullptr ? "" : definition->signature();
  if (std::exchange(index.signature, signature) != signature) {
    index.prefixes = {};
    index.measurement = {};
  }
  index.prefixes.items.resize(reading.rows_per_key.size());
  bool is_in_doubt = false;
  for (size_t i = 0; i < reading.rows_per_key.size(); ++i) {
    KeyPrefix& prefix = index.prefixes.items[i];
    const double earlier_error = prefix.likely_error();
    prefix.columns = definition == nullptr ? "" : definition->prefix_text(i + 1);
    prefix.believed = rounded(reading.rows_per_key[i]);
    if (index.custody.care == Care::HeldBack) prefix.suited_at = 0;
    is_in_doubt = is_in_doubt || (prefix.likely_error() >= kDoubtful && earlier_error < kDoubtful) ||
                  (prefix.likely_error() >= kFarOff && earlier_error < kFarOff);
  }
  index.server_fingerprint = reading.stored.empty() ? "" : digest(reading.stored.serialize());
  // The reading of a row count does not say what is stored.
  if (!index.is_row_count()) keep_only(index, index.ours.shared_with(reading.stored));
  return is_in_doubt;
}

void on_index_measured(IndexState& index, const IndexMeasurement& measurement, Instant now, int64_t table_changes) {
  index.measurement = {now, table_changes, measurement.obstacle};
  for (size_t i = 0; i < index.prefixes.items.size(); ++i)
    index.prefixes.items[i].truth =
        i < measurement.prefixes.size() ? std::optional(measurement.prefixes[i]) : std::nullopt;
}

void on_measurement_copied(IndexState& index, const IndexState& original) {
  if (original.signature != index.signature) return;
  IndexMeasurement measurement{.obstacle = original.measurement.obstacle};
  for (const KeyPrefix& prefix : original.prefixes.items) {
    if (prefix.truth) measurement.prefixes.push_back(*prefix.truth);
  }
  on_index_measured(index, measurement, original.measurement.at, 0);
}

void on_index_hidden(IndexState& index) {
  index.prefixes = {};
  index.measurement = {};
  on_index_explained(index, "", "");
}

void on_index_explained(IndexState& index, const std::string& why_it_stays, const std::string& cure) {
  index.obstacle = why_it_stays;
  index.cure = cure;
}

std::vector<double> wanted_rows_per_key(const IndexState& index, bool overrides_engine) {
  const bool is_corrected = index.is_corrected();
  std::vector<double> wanted;
  bool is_needed = false;
  for (const KeyPrefix& prefix : index.prefixes.items) {
    if (!prefix.truth) return {};
    // What was installed may have been counted, and so be better than the latest estimate.
    const bool keeps =
        is_corrected && prefix.installed > 0 && prefix.aim()->sure_error(prefix.installed) < kWorthRenewing;
    const double figure = keeps ? prefix.installed : prefix.truth->nearest(prefix.believed);
    wanted.push_back(wanted.empty() ? figure : std::min(figure, wanted.back()));
    is_needed = is_needed ||
                (keeps && index.ours.empty() && factor_between(figure, prefix.believed) >= kWorthRenewing) ||
                prefix.sure_error() >= (is_corrected || overrides_engine ? kWorthRenewing : kFarOff) ||
                (keeps && factor_between(figure, prefix.believed) >= kDoubtful);
  }
  return is_needed ? wanted : std::vector<double>{};
}

void on_correction_chosen(IndexState& index, const std::vector<double>& rows_per_key) {
  for (size_t i = 0; i < rows_per_key.size(); ++i) {
    KeyPrefix& prefix = index.prefixes.items[i];
    if (std::exchange(prefix.installed, rows_per_key[i]) != rows_per_key[i]) prefix.suited_at = 0;
  }
}

void on_figures_proven(IndexState& index, const std::vector<double>& rows_per_key) {
  on_correction_chosen(index, rows_per_key);
  for (KeyPrefix& prefix : index.prefixes.items) prefix.suited_at = prefix.truth ? prefix.truth->estimate : 0;
  index.obstacle.clear();
}

void on_figures_stored(IndexState& index, Purpose purpose, const Figures& earlier, const Figures& stored) {
  for (const auto& [cell, figure] : stored.cells) {
    if (!index.ours.cells.contains(cell) || index.ours.of(cell) != earlier.of(cell))
      index.others.cells[cell] = earlier.of(cell);
    index.ours.cells[cell] = figure;
  }
  const bool corrects = purpose == Purpose::Correction || purpose == Purpose::Upkeep;
  if (corrects) {
    offer_step(index.custody, CareStep::Release);
    on_taken_over(index.custody);
  }
  keep_only(index, index.ours.differing_from(index.others));
  if (!corrects) return;
  // Corrections that the guard has not seen yet are judged together, against what came before the first.
  for (const auto& [cell, figure] : std::exchange(index.review.earlier, earlier).cells) {
    if (index.custody.awaits_guard || !earlier.cells.contains(cell)) index.review.earlier.cells[cell] = figure;
  }
  if (purpose != Purpose::Correction) return;
  if (!index.custody.awaits_guard) index.review.earlier_period = 0;
  on_changed_by(index.custody, Changer::Histkeeper);
  on_watch_needed(index.custody, true);
}

void on_figures_recognized(IndexState& index, const Figures& ours, const Figures& others) {
  index.others = others;
  keep_only(index, ours);
}

void on_figures_overwritten(IndexState& index) { keep_only(index, {}); }

void on_correction_lost(IndexState& index, const TableState& table, Instant now) {
  if (on_lost(index.losses, now))
    hold_back_until(index.custody, {CareCause::Kind::Overwritten}, table, now + kPauseAfterLosses);
}

void on_correction_ended(IndexState& index) {
  on_figures_overwritten(index);
  on_handed_back(index.custody);
  if (index.review.earlier_period == 0) on_watch_needed(index.custody, false);
  offer_step(index.custody, CareStep::Release);
  index.review = {index.review.earlier_period};
  for (KeyPrefix& prefix : index.prefixes.items) prefix.installed = 0;
}

void on_figures_replaced(IndexState& index, const Period& earlier, const Period& now) {
  // What the guard had put back has gone, so nothing is held back any more.
  if (index.custody.care == Care::HeldBack && !index.ours.empty() && index.ours.shared_with(now.figures) != index.ours)
    take_step(index.custody, CareStep::Release);
  if (index.custody.care == Care::UnderTest) index.review.suspect = now.figures.in_cells_of(index.review.earlier);
  if (!index.custody.awaits_guard) index.review.earlier_period = earlier.id;
  on_changed_by(index.custody, now.changed_by);
  on_watch_needed(index.custody, true);
}

void on_watched(IndexState& index) {
  on_watch_needed(index.custody, false);
  index.review.earlier_period = 0;
}

void on_suspected(IndexState& index, const Figures& earlier, const Figures& suspect, const CareCause& cause) {
  take_step(index.custody, CareStep::Suspect, cause);
  index.review.earlier = earlier;
  index.review.suspect = suspect;
}

}  // namespace histkeeper
