#include "keeper/refresh/distinct_check.h"

#include <fmt/format.h>

#include <algorithm>
#include <unordered_map>

#include "keeper/plan/column_transitions.h"
#include "keeper/refresh/sorted_sample.h"
#include "stats/construction/builder.h"

namespace histkeeper {
namespace {

constexpr double kRememberedShare = 0.5;

// Nothing unless the server's own ANALYZE has counted them, and histkeeper could do better.
std::optional<double> servers_count(TableRecord& record, const Column& column) {
  const auto version = record.current_version(column);
  if (column.left_to_analyze || !version || version->is_sampled()) return std::nullopt;
  return record.current(column).value_or(Histogram{}).distinct_values();
}

bool is_remembered(TableRecord& record, const Column& column) {
  const ColumnState::Assessment& known = record.state(column).assessment;
  return known.sampled_distinct > 0 && static_cast<double>(record.table().changes.total - known.changes_at_distinct) <
                                           kRememberedShare * record.table().rows;
}

// A sample shows no fewer values than it holds, and no more than if each that it holds once were a row's own.
bool leaves_in_doubt(const SampleLayout& layout, const CellViews& cells, double counted) {
  std::unordered_map<CellViews::value_type, int> counts;
  for (const auto& cell : cells) ++counts[cell];
  const auto seen_once = std::ranges::count_if(counts, [](const auto& value) { return value.second == 1; });
  const auto seen = static_cast<double>(counts.size());
  const double unseen = static_cast<double>(seen_once) * layout.table_rows / static_cast<double>(cells.size());
  return factor_between(counted, seen + unseen) >= kFarOff && (counted < seen + unseen || unseen < seen);
}

std::string describe_count(const Column& column, double counted, double sampled) {
  return fmt::format("{}: the planner expects {} distinct values, and there are about {}", column.name,
                     format_count(counted), format_count(sampled));
}

}  // namespace

Cause find_distinct_drift(TableRecord& record, const Columns& columns, const SampleBuffer& probe, uint64_t seed) {
  const JobContext& context = record.context();
  if (!context.server.statistics->traits().underestimates_distinct_values || probe.blocks.empty()) return {};
  const SampleLayout probed = probe.layout();
  Columns doubtful;
  for (size_t i = 0; i < columns.size(); ++i) {
    const auto counted = is_remembered(record, *columns[i]) ? std::nullopt : servers_count(record, *columns[i]);
    if (counted && leaves_in_doubt(probed, probe.column(i).cells, *counted)) doubtful.push_back(columns[i]);
  }
  if (doubtful.empty()) return {};

  const SampleBuffer sample = context.server.sampler->draw(
      record.info(), doubtful, {.rows = context.policy.sample_rows, .seed = seed, .for_building = true});
  const SampleLayout layout = sample.layout();
  Cause cause;
  for (size_t i = 0; i < doubtful.size(); ++i) {
    const Column& column = *doubtful[i];
    const auto compared = sort_for_comparison(record, column, sample, i);
    const double counted = servers_count(record, column).value_or(0);
    const double sampled = compared ? build_histogram(layout, compared->sorted, {}).distinct_values() : counted;
    on_distinct_sampled(record.state(column), std::max(sampled, 1.0), record.table().changes.total);
    if (factor_between(counted, sampled) < kFarOff) continue;
    on_drift_known(record.state(column), true);
    const std::string text = describe_count(column, counted, sampled);
    cause = {CauseKind::Drift, {text, text, {column.name}}};
  }
  return cause;
}

std::string distinct_misestimate(TableRecord& record) {
  Strings texts;
  for (const Column* column : record.wanted()) {
    const double sampled = record.state(*column).assessment.sampled_distinct;
    const auto counted = is_remembered(record, *column) ? servers_count(record, *column) : std::nullopt;
    if (counted && sampled >= kFarOff * std::max(*counted, 1.0))
      texts.push_back(describe_count(*column, *counted, sampled));
  }
  return texts.empty() ? "" : join(texts, "; ") + "; no ANALYZE mends that, and `histkeeper advise` prints what does";
}

}  // namespace histkeeper
