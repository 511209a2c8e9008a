// Every way in which the state of an index or a row count changes, apart from the steps of its custody. Pure.
#pragma once

#include "collectors/index_statistics.h"
#include "keeper/plan/custody.h"
#include "store/records.h"

namespace histkeeper {

// What is known of it.

// Takes in the figures that the server has now. A null `definition` stands for the row count. Returns whether a figure
// has newly come into doubt.
bool on_index_read(IndexState& index, const Index* definition, const IndexReading& reading);
void on_index_measured(IndexState& index, const IndexMeasurement& measurement, Instant now, int64_t table_changes);
// A replica goes by what was measured on its primary.
void on_measurement_copied(IndexState& index, const IndexState& original);
// The index is hidden from the optimizer, which then has no figure of it. What is stored for it stays.
void on_index_hidden(IndexState& index);
// Both are empty where there is nothing to say.
void on_index_explained(IndexState& index, const std::string& why_it_stays, const std::string& cure);

// Corrections.

// The rows per key that it should be given; none if it is to be left as it is.
std::vector<double> wanted_rows_per_key(const IndexState& index, bool overrides_engine);
void on_correction_chosen(IndexState& index, const std::vector<double>& rows_per_key);
// A trial has shown that these suit the workload, whether or not they are true on average.
void on_figures_proven(IndexState& index, const std::vector<double>& rows_per_key);
// histkeeper has replaced the `earlier` cells by those `stored`.
void on_figures_stored(IndexState& index, Purpose purpose, const Figures& earlier, const Figures& stored);
// They have turned out to be histkeeper's, although they did not come through this store's journal.
void on_figures_recognized(IndexState& index, const Figures& ours, const Figures& others);
// The storage engine or an ANALYZE has counted anew, and may have come to the same figures.
void on_figures_overwritten(IndexState& index);
// The storage engine has overwritten the correction before histkeeper could renew it. If that happened again and again,
// plans would change back and forth, so the index is then held back.
void on_correction_lost(IndexState& index, const TableState& table, Instant now);
// Its figures are the server's own again, and are left so unless they are far off.
void on_correction_ended(IndexState& index);

// The guard.

// A recount or someone else has given it other figures.
void on_figures_replaced(IndexState& index, const Period& earlier, const Period& now);
// The guard has started to watch the statements that use it.
void on_watched(IndexState& index);
void on_suspected(IndexState& index, const Figures& earlier, const Figures& suspect, const CareCause& cause);

}  // namespace histkeeper
