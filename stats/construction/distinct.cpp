#include <algorithm>
#include <cmath>

#include "stats/construction/bucketing.h"
#include "stats/construction/distinct.h"

namespace histkeeper {
namespace {

// Values seen in more blocks than this say nothing about values not seen at all.
constexpr uint32_t kRareBlocks = 4;
// Duj1's relative error is about one over the square root of the repeats that it sees.
constexpr double kRepeatsPerStretch = 12;

struct RareValues {
  double distinct = 0;
  double sightings = 0;  // once per block
  double seen_once = 0;
  double seen_once_mass = 0;
  double sampled_rows = 0;
  double mass = 0;

  void add(const Tally& tally, const Segment& segment) {
    for (size_t i = segment.first; i < segment.end && !segment.heavy; ++i) {
      const TalliedValue& value = tally.values[i];
      if (value.blocks == 0 || value.blocks > kRareBlocks) continue;
      ++distinct;
      sightings += value.blocks;
      sampled_rows += value.rows;
      mass += value.mass;
      if (value.blocks > 1) continue;
      ++seen_once;
      seen_once_mass += value.mass;
    }
  }

  double unseen() const {
    if (seen_once == 0) return 0;
    const double rate = std::min(1.0, sampled_rows / mass);
    return (distinct / (1 - ((1 - rate) * seen_once / sightings))) - distinct;
  }
};

// Values of the type that fit into a segment once it is widened to the one before.
double room_in(const Tally& tally, const Segment& segment) {
  if (tally.step == 0) return INFINITY;
  const long double start =
      segment.first > 0 ? tally.values[segment.first - 1].place : tally.values[0].place - tally.step;
  return static_cast<double>(std::min(1e18L, (tally.values[segment.end - 1].place - start) / tally.step));
}

std::vector<double> unseen_values(const Tally& tally, const std::vector<Segment>& segments) {
  std::vector<double> unseen(segments.size());
  for (size_t first = 0; first < segments.size();) {
    RareValues stretch;
    size_t end = first;
    while (end < segments.size() && stretch.sightings - stretch.distinct < kRepeatsPerStretch) {
      stretch.add(tally, segments[end++]);
    }
    for (; first < end; ++first) {
      RareValues own;
      own.add(tally, segments[first]);
      if (own.seen_once > 0) unseen[first] = stretch.unseen() * own.seen_once_mass / stretch.seen_once_mass;
    }
  }
  return unseen;
}

}  // namespace

std::vector<double> estimate_distinct(const Tally& tally, const std::vector<Segment>& segments) {
  std::vector<double> distinct = tally.exact ? std::vector<double>(segments.size()) : unseen_values(tally, segments);
  // A table holds no more values than runs of equal neighbours.
  double unseen = 0;
  for (const double count : distinct) unseen += count;
  const double most_unseen =
      std::max(0.0, (tally.change_rate * tally.total_weight) - static_cast<double>(tally.values.size()));
  // That bound is rough where few runs were seen to end. It gives way if every value between the ends could be there.
  const double rough_bound = tally.change_rate * tally.total_weight * (1 + (2 / std::sqrt(tally.run_ends)));
  const bool may_be_full = room_in(tally, {0, tally.values.size()}) <= rough_bound;
  const double scale = unseen > most_unseen && !may_be_full ? most_unseen / unseen : 1;
  for (size_t i = 0; i < segments.size(); ++i) {
    const auto seen = static_cast<double>(segments[i].end - segments[i].first);
    distinct[i] = std::round(std::max(seen, std::min(seen + (distinct[i] * scale), room_in(tally, segments[i]))));
  }
  return distinct;
}

}  // namespace histkeeper
