#include "keeper/refresh/check.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/misestimate.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/refresh/distinct_check.h"
#include "keeper/refresh/full_sample.h"
#include "keeper/refresh/sample_keeper.h"
#include "stats/compare/drift.h"

namespace histkeeper {
namespace {

// A twentieth of a refresh's rows, on a fifth of its pages. It sees a new value that holds 0.5% of the rows.
constexpr int kProbeRows = 1600;
constexpr int kProbeBlocks = 32;
// While shares are on the move, telling 2% from 3% takes a larger probe, which every other check gets.
constexpr int kShiftingFactor = 4;

// The sample of a refresh holds 15 rows of so rare a value, and so will not lose it again.
constexpr double kRarestNewValue = 0.0005;

// Where the key's ends account for the changes, the kept sample tells more than a probe, and for less.
std::optional<KeptSample> look_at_ends(TableRecord& record, const Columns& columns, uint64_t seed) {
  if (columns != record.wanted()) return std::nullopt;
  auto kept = SampleKeeper(record, seed).extended();
  if (!kept || !kept->explains_last_changes) return std::nullopt;
  return kept;
}

SampleBuffer probe(TableRecord& record, const Columns& columns, int scale, uint64_t seed) {
  const TableState& table = record.table();
  const auto changed = static_cast<double>(table.changes.since_refresh);
  return record.context().server.sampler->draw(
      record.info(), columns,
      {.rows = kProbeRows * scale,
       .blocks = kProbeBlocks * scale,
       .seed = seed,
       .recent_rows = table.changes.maybe_uncounted ? std::max(changed, table.rows / 100) : changed});
}

Columns with_histograms(TableRecord& record) {
  Columns columns = record.wanted();
  std::erase_if(columns, [&](const Column* column) { return record.state(*column).version == 0; });
  return columns;
}

// Sorting all of the kept sample takes most of a check's time. After a small append, the new rows tell for far less
// whether a column has changed. They cannot tell its number of distinct values, so that lasts only until `stale_after`.
std::optional<SampleBuffer> rows_that_suffice(const TableRecord& record, const KeptSample* kept) {
  if (kept == nullptr || kept->was_purged ||
      kept->recently_appended >= record.context().policy.stale_after(record.table().rows))
    return std::nullopt;
  return recent_rows(*kept);
}

// Whether the column's histogram fitted the kept sample, and fits the `recent` rows too.
bool is_unchanged(TableRecord& record, const Column& column, const SampleBuffer& recent, size_t index,
                  const DriftTest& test) {
  const auto version = record.current_version(column);
  if (!version || !version->is_sampled() || record.state(column).assessment.drifted) return false;
  const auto compared = sort_for_comparison(record, column, recent, index);
  return compared && compared->installed && !find_drift(*compared->installed, recent.layout(), compared->sorted, test);
}

// Returns the largest drift. With `in_doubt`, a column that the sample cannot show counts as drifted. `kept` is null
// for a probe. Otherwise it holds the sample, and gets what the refresh need not find out again.
Cause mark_drifted(TableRecord& record, const Columns& columns, const SampleBuffer& sample, KeptSample* kept,
                   bool in_doubt) {
  const TableState& table = record.table();
  const double changed_share = static_cast<double>(table.changes.since_refresh) / std::max(table.rows, 1.0);
  const SampleLayout layout = sample.layout();
  DriftTest test{.false_alarm_rate = false_alarm_allowance(columns.size(), in_doubt ? 1 : table.upkeep.checks + 1),
                 .least_new_share = std::clamp(changed_share / 2, kRarestNewValue, kLeastDriftShare)};
  const std::optional<SampleBuffer> recent = rows_that_suffice(record, kept);

  Cause cause;
  double worst = 0;
  for (size_t i = 0; i < columns.size(); ++i) {
    const Column& column = *columns[i];
    test.resolution = record.resolution(column);
    if (recent && is_unchanged(record, column, *recent, i, test)) {
      kept->unchanged.push_back(column.name);
      continue;
    }
    std::optional<ComparedColumn> compared = sort_for_comparison(record, column, sample, i);
    if (!compared || !compared->installed) {
      on_drift_known(record.state(column), in_doubt);
      continue;
    }
    const auto drift = find_drift(*compared->installed, layout, compared->sorted, test);
    if (kept != nullptr) kept->sorted.keep(column.name, std::move(*compared));
    if (drift) on_drift_known(record.state(column), true);
    // The kept rows cannot show what a probe has found inside the table.
    if (drift && kept == nullptr && !drift->at_edge)
      record.context().store.keep_sample(table.id, {}, record.context().clock.now());
    if (!drift || drift->share <= worst) continue;
    worst = drift->share;
    cause = {CauseKind::Drift,
             {column.name + ": " + drift->reason, column.name + ": its values have drifted", {column.name}}};
  }
  return cause;
}

}  // namespace

Cause find_derived_drift(TableRecord& record, uint64_t seed) {
  if (!record.context().server.derived) return {};
  const DerivedTest test = record.context().server.derived->test(record.info(), seed);
  // The error is compared with what the last ANALYZE left, so an error that no ANALYZE can mend brings no more of them.
  if (test.sure_error() >= kWorthMending * record.table().derived_error)
    return {CauseKind::Underived, test.errors.front().text()};
  for (const Column* column : record.wanted()) {
    if (record.state(*column).assessment.drifted && contains(test.untested_columns, column->name))
      return {CauseKind::Underived, fmt::format("{} has drifted, on which other statistics are built", column->name)};
  }
  return {};
}

CheckResult check_drift(TableRecord& record, uint64_t seed) {
  TableState& table = record.table();
  const Columns columns = with_histograms(record);
  CheckResult result{"no drift"};
  try {
    if (!columns.empty()) result.extended = look_at_ends(record, columns, seed);
    const bool probed = !columns.empty() && !result.extended;
    const int scale = table.upkeep.shifting && table.upkeep.checks % 2 == 1 ? kShiftingFactor : 1;
    const SampleBuffer probes = probed ? probe(record, columns, scale, seed) : SampleBuffer();
    const SampleBuffer& sample = result.extended ? result.extended->sample : probes;
    Cause cause = mark_drifted(record, columns, sample, result.extended ? &*result.extended : nullptr, false);
    // The refresh looks at these anyway.
    if (!cause) cause = find_distinct_drift(record, columns, sample, seed);
    if (!cause) cause = find_derived_drift(record, seed);
    if (cause) result.finding = cause.detail;
    on_checked(table, cause, record.context().clock.now());
  } catch (const NotSampleable& obstacle) {
    result.finding = std::string("cannot be checked, as ") + obstacle.what();
    on_check_impossible(table, record.context().clock.now());
  }
  record.commit();
  return result;
}

void verify_distinct_counts(TableRecord& record, uint64_t seed) {
  const Columns columns = with_histograms(record);
  if (columns.empty() || !record.context().server.statistics->traits().underestimates_distinct_values) return;
  attempt_in_table([&] { find_distinct_drift(record, columns, probe(record, columns, 1, seed), seed); });
  // Another ANALYZE would come to the same counts.
  for (const Column* column : columns) on_drift_known(record.state(*column), false);
}

void verify_by_sample(TableRecord& record, uint64_t seed) {
  const Columns columns = with_histograms(record);
  if (!columns.empty()) mark_drifted(record, columns, probe(record, columns, kShiftingFactor, seed), nullptr, true);
}

}  // namespace histkeeper
