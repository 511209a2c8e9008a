#include "stats/compare/difference.h"

#include <algorithm>
#include <cmath>
#include <map>

#include "base/misestimate.h"
#include "stats/distribution.h"

namespace histkeeper {

std::string slice_text(const Slice& slice, DataType type) {
  const std::string upper = display_value(type, slice.upper);
  return (slice.lower == slice.upper
              ? ""
              : (slice.lower_included ? "" : "over ") + display_value(type, slice.lower) + " to ") +
         upper;
}

Difference compare_histograms(const Histogram& before, const Histogram& after, const Column& column, size_t ranges) {
  Strings values = before.bounds();
  const auto split_at = static_cast<ptrdiff_t>(values.size());
  const Strings later = after.bounds();
  values.insert(values.end(), later.begin(), later.end());
  const Ranks ranks = offline_ranker(after, column)(values);
  const Ranks old_ranks(ranks.begin(), ranks.begin() + split_at);
  const Ranks new_ranks(ranks.begin() + split_at, ranks.end());
  const Distribution old_rows(before, column.type, old_ranks);
  const Distribution new_rows(after, column.type, new_ranks);
  std::map<uint32_t, std::string> points;
  for (size_t i = 0; i < values.size(); ++i) points.emplace(ranks[i], values[i]);

  const double slice_share = 1 / static_cast<double>(ranges);
  const auto ends = [](const Ranks& bounds, uint32_t rank) { return !bounds.empty() && rank == bounds.back(); };
  Difference difference;
  Slice open{.lower = points.empty() ? "" : points.begin()->second};
  double old_covered = 0;
  double new_covered = 0;
  const auto close = [&](const std::string& upper, double old_up_to, double new_up_to) {
    open.upper = upper;
    open.before = std::max(0.0, old_up_to - std::exchange(old_covered, old_up_to));
    open.after = std::max(0.0, new_up_to - std::exchange(new_covered, new_up_to));
    if (open.before + open.after > 1e-12) difference.slices.push_back(open);
    open = {.lower = upper, .lower_included = false};
  };
  for (const auto& [rank, value] : points) {
    const double old_up_to = old_rows.up_to(value, rank);
    const double new_up_to = new_rows.up_to(value, rank);
    const Slice single{value, value, true, old_rows.equal_to(value, rank), new_rows.equal_to(value, rank)};
    Slice& most = difference.most_changed_value;
    if (q_error(single.before, single.after) >= q_error(most.before, most.after)) most = single;
    const bool alone = (before.singleton && after.singleton) || std::max(single.before, single.after) >= slice_share;
    if (alone) {
      close(neighbour(column.type, value, -1).value_or(value), old_rows.below(value, rank),
            new_rows.below(value, rank));
      open = {.lower = value};
    }
    if (alone || ends(old_ranks, rank) || ends(new_ranks, rank) ||
        std::max(old_up_to - old_covered, new_up_to - new_covered) >= slice_share) {
      close(value, old_up_to, new_up_to);
    }
  }
  difference.moved = std::abs(after.null_share - before.null_share) / 2;
  for (const Slice& slice : difference.slices) difference.moved += std::abs(slice.after - slice.before) / 2;
  return difference;
}

}  // namespace histkeeper
