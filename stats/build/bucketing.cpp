#include "stats/build/bucketing.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <queue>

namespace histkeeper {
namespace {

// A value is heavy from a quarter of a bucket's rows: at 256 buckets, about MySQL's floor of 0.1%.
constexpr double kHeavyBucketShare = 0.25;
// ... if it also has this many times the rows of the average value, or fills a bucket by itself.
constexpr double kHeavyOverAverage = 2;
// Fewer blocks than this do not tell a heavy value from a lucky probe.
constexpr uint32_t kHeavyBlocks = 3;
// Rows that interpolation misplaces count four times as much as rows that merely share a bucket.
constexpr double kHeightWeight = 0.25;
// Standard deviations beyond which a bend in a clustered column's distribution is taken as real.
constexpr double kRealBend = 3;

struct Split {
  double urgency = 0;
  Segment segment;
  size_t at = 0;  // the first value of the upper part

  bool operator<(const Split& other) const { return std::tie(urgency, other.at) < std::tie(other.urgency, at); }
};

class Splitter {
 public:
  explicit Splitter(const Tally& tally) : tally_(tally), below_(tally.values.size() + 1) {
    for (size_t i = 0; i < tally.values.size(); ++i) below_[i + 1] = below_[i] + tally.values[i].mass;
    block_mass_ = tally.total_weight / static_cast<double>(std::max<size_t>(tally.sampled_blocks, 1));
  }

  std::optional<Split> best_split(const Segment& segment) const {
    if (segment.end - segment.first < 2) return std::nullopt;
    const double mass = below_[segment.end] - below_[segment.first];
    const Split bend = sharpest_bend(segment, mass);
    const Split halves{
        .urgency = (kHeightWeight * mass) + bend.urgency, .segment = segment, .at = median(segment, mass)};
    if (!tally_.clustering.clustered) {
      return bend.urgency > kHeightWeight * mass * 0.8 ? Split{halves.urgency, segment, bend.at} : halves;
    }
    if (bend.urgency > 0) return Split{halves.urgency, segment, bend.at};
    // With no bend to see, halve only while the halves are well measured.
    double least_blocks = 64 * std::max(tally_.clustering.between_neighbours, step_share());
    if (tally_.clustering.direction != 0 && tally_.clustering.runs == 1) least_blocks = tally_.has_places ? 8 : 1.5;
    if (mass > least_blocks * block_mass_) return halves;
    return std::nullopt;
  }

 private:
  size_t median(const Segment& segment, double mass) const {
    const auto first = below_.begin() + static_cast<ptrdiff_t>(segment.first) + 1;
    const auto last = below_.begin() + static_cast<ptrdiff_t>(segment.end) - 1;
    return static_cast<size_t>(std::lower_bound(first, last, below_[segment.first] + (mass / 2)) - below_.begin());
  }

  // How much of a block's rows shows as a step: all where a block is one narrow spike, none where blocks overlap.
  double step_share() const { return std::pow(tally_.clustering.between_blocks, 8); }

  // How far the rows counted below a cut may stray from the straight line by the luck of the probes.
  double noise(double mass, double line_share) const {
    const Clustering& clustering = tally_.clustering;
    if (!clustering.clustered) return 0;
    if (clustering.direction != 0) return block_mass_ * (0.04 + (0.5 * std::sqrt(clustering.runs - 1)));
    const double variance = mass * block_mass_ * clustering.between_neighbours * line_share * (1 - line_share);
    return (kRealBend * std::sqrt(variance)) + (2 * block_mass_ * step_share());
  }

  Split sharpest_bend(const Segment& segment, double mass) const {
    const auto& values = tally_.values;
    Split best;
    if (!tally_.has_places) return best;
    // A sampled bucket will be widened down to the one before it.
    const bool widened = !tally_.exact && segment.first > 0;
    const long double start = widened ? values[segment.first - 1].place : values[segment.first].place - tally_.step;
    const long double width = values[segment.end - 1].place - start;
    if (width <= 0) return best;
    const bool interpolated = tally_.clustering.direction != 0;
    for (size_t at = segment.first + 1; at < segment.end; ++at) {
      const double counted = below_[at] - below_[segment.first];
      for (const long double place :
           {values[at - 1].place, interpolated ? values[at - 1].place : values[at].place - tally_.step}) {
        const double line_share = std::clamp(static_cast<double>((place - start) / width), 0.0, 1.0);
        const double excess = std::abs(counted - (mass * line_share)) - noise(mass, line_share);
        if (excess > best.urgency) best = {.urgency = excess, .segment = segment, .at = at};
      }
    }
    return best;
  }

  const Tally& tally_;
  std::vector<double> below_;
  double block_mass_ = 0;
};

std::vector<size_t> heavy_values(const Tally& tally, size_t buckets) {
  const auto& values = tally.values;
  const double rows = tally.total_weight - tally.null_weight;
  const double bucket_rows = rows / static_cast<double>(buckets);
  const double least = std::clamp(kHeavyOverAverage * rows / static_cast<double>(values.size()),
                                  kHeavyBucketShare * bucket_rows, bucket_rows);
  std::vector<size_t> heavy;
  for (size_t i = 0; i < values.size(); ++i) {
    if (values[i].weight >= least && (tally.exact || values[i].blocks >= kHeavyBlocks)) heavy.push_back(i);
  }
  std::stable_sort(heavy.begin(), heavy.end(), [&](size_t a, size_t b) { return values[a].weight > values[b].weight; });
  // Each may cost two buckets: its own, and one for the values between it and the next.
  heavy.resize(std::min(heavy.size(), (buckets - 1) / 2));
  std::sort(heavy.begin(), heavy.end());
  return heavy;
}

}  // namespace

std::vector<Segment> choose_segments(const Tally& tally, size_t buckets) {
  const Splitter splitter(tally);
  std::vector<Segment> finished;
  std::priority_queue<Split> splittable;
  const auto add = [&](const Segment& segment) {
    if (segment.first == segment.end) return;
    if (const auto split = splitter.best_split(segment)) {
      splittable.push(*split);
    } else {
      finished.push_back(segment);
    }
  };
  size_t next = 0;
  for (const size_t heavy : heavy_values(tally, buckets)) {
    add({next, heavy});
    add({heavy, heavy + 1, true});
    next = heavy + 1;
  }
  add({next, tally.values.size()});
  while (!splittable.empty()) {
    const bool room = finished.size() + splittable.size() < buckets;
    const Split split = splittable.top();
    splittable.pop();
    if (room) {
      add({split.segment.first, split.at});
      add({split.at, split.segment.end});
    } else {
      finished.push_back(split.segment);
    }
  }
  std::sort(finished.begin(), finished.end(), [](const Segment& a, const Segment& b) { return a.first < b.first; });
  return finished;
}

}  // namespace histkeeper
