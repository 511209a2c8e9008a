#include "stats/construction/bucketing.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <queue>
#include <span>
#include <utility>

namespace histkeeper {
namespace {

// A value is heavy from a quarter of a bucket's rows: at 256 buckets, about MySQL's floor of 0.1%.
constexpr double kHeavyBucketShare = 0.25;
// ... if it also has this many times the rows of the average value, or fills a bucket by itself.
constexpr double kHeavyOverAverage = 2;
// Among text, where it costs the other buckets height, it takes this much. Less is at most twice the floor.
constexpr double kHeavyTextShare = 0.5;
// Fewer blocks than this do not tell a heavy value from a lucky probe.
constexpr uint32_t kHeavyBlocks = 3;
// Rows that interpolation misplaces count four times as much as rows that merely share a bucket.
constexpr double kHeightWeight = 0.25;
// Standard deviations beyond which a bend in a clustered column's distribution is taken as real.
constexpr double kRealBend = 3;
// A cut at a bend leaves uneven parts, so it has to mend nearly as much as halving would.
constexpr double kBendOverHalving = 0.8;
// Where whole blocks fall into one bucket, a bucket of n blocks is off by 1/sqrt(n): a half of this many, by a sixth.
constexpr double kBlocksToHalveClustered = 64;
// Along a straight slope, more buckets add only the error of the probes' ranks, which a few blocks average out.
constexpr double kBlocksToHalveSlope = 8;
// Optimizers cannot interpolate text, so its buckets go down to one block, but do not cut into it.
constexpr double kBlocksToHalveText = 1.5;
// Blocks show as steps only when they hardly overlap. This power is near 0 up to 70% of the variance between blocks,
// and near 1 from 98%. It is a smooth switch, not a derived figure.
constexpr double kStepSharpness = 8;
// The error of a probe's rank, in strata: a little above the 3% to which key ranges are counted.
constexpr double kRankError = 0.04;
// Where a run starts over between two probes, up to half a stratum lands on the wrong side.
constexpr double kRunBorderError = 0.5;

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
      return bend.urgency > kHeightWeight * mass * kBendOverHalving ? Split{halves.urgency, segment, bend.at} : halves;
    }
    if (bend.urgency > 0) return Split{halves.urgency, segment, bend.at};
    // With no bend to see, halve only while the halves are well measured.
    double least_blocks = kBlocksToHalveClustered * std::max(tally_.clustering.between_neighbours, step_share_);
    if (tally_.clustering.direction != 0 && tally_.clustering.runs == 1) least_blocks = kBlocksToHalveSlope;
    if (!tally_.has_places) least_blocks = kBlocksToHalveText;
    if (mass > least_blocks * block_mass_) return halves;
    return std::nullopt;
  }

 private:
  size_t median(const Segment& segment, double mass) const {
    const auto first = below_.begin() + static_cast<ptrdiff_t>(segment.first) + 1;
    const auto last = below_.begin() + static_cast<ptrdiff_t>(segment.end) - 1;
    return static_cast<size_t>(std::lower_bound(first, last, below_[segment.first] + (mass / 2)) - below_.begin());
  }

  // How far the rows counted below a cut may stray from the straight line by the luck of the probes.
  double noise(double mass, double line_share) const {
    const Clustering& clustering = tally_.clustering;
    if (!clustering.clustered) return 0;
    if (clustering.direction != 0)
      return block_mass_ * (kRankError + (kRunBorderError * std::sqrt(clustering.runs - 1)));
    const double variance = mass * block_mass_ * clustering.between_neighbours * line_share * (1 - line_share);
    return (kRealBend * std::sqrt(variance)) + (2 * block_mass_ * step_share_);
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
    // Only where clustered blocks lie in no order does the noise depend on the cut.
    const bool is_noise_even = interpolated || !tally_.clustering.clustered;
    const double even_noise = noise(mass, 0);
    const long double per_width = 1 / width;
    const auto step = static_cast<double>(tally_.step * per_width);

    const double below_first = below_[segment.first];
    const auto share_below = [&](size_t at) { return static_cast<double>((values[at].place - start) * per_width); };
    double previous = share_below(segment.first);
    for (size_t at = segment.first + 1; at < segment.end; ++at) {
      const double own = share_below(at);
      // The rows below a cut may end at the value before it, or just before its own value.
      const std::array shares{std::exchange(previous, own), own - step};
      for (const double share : std::span(shares).first(interpolated ? 1 : 2)) {
        const double line_share = std::min(std::max(share, 0.0), 1.0);
        const double off_line = std::abs(below_[at] - below_first - (mass * line_share));
        if (off_line <= best.urgency) continue;
        const double excess = off_line - (is_noise_even ? even_noise : noise(mass, line_share));
        if (excess > best.urgency) best = {.urgency = excess, .segment = segment, .at = at};
      }
    }
    return best;
  }

  const Tally& tally_;
  std::vector<double> below_;
  double block_mass_ = 0;
  // How much of a block's rows shows as a step: all where a block is one narrow spike, none where blocks overlap.
  double step_share_ = std::pow(tally_.clustering.between_blocks, kStepSharpness);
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

// The heavy values, and the stretches between them.
std::vector<Segment> around_heavy_values(const Tally& tally, size_t buckets) {
  std::vector<Segment> segments;
  size_t next = 0;
  for (const size_t heavy : heavy_values(tally, buckets)) {
    segments.insert(segments.end(), {{next, heavy}, {heavy, heavy + 1, true}});
    next = heavy + 1;
  }
  segments.push_back({next, tally.values.size()});
  return segments;
}

// The fields of a tallied value that packing needs. Packing is repeated many times, and is quicker on a dense list.
struct Load {
  double mass = 0;
  double heavy_weight = 0;  // 0 if too few blocks hold the value to call it heavy
};

// Fills each segment up to `height`. A value with a good part of that stands alone. It gives up once it has
// more than `most` segments.
std::vector<Segment> pack(const std::vector<Load>& loads, double height, size_t most = SIZE_MAX) {
  std::vector<Segment> segments;
  double filled = INFINITY;
  for (size_t i = 0; i < loads.size(); ++i) {
    const bool heavy = loads[i].heavy_weight >= kHeavyTextShare * height;
    filled += loads[i].mass;
    if (!heavy && filled <= height) continue;
    if (!segments.empty()) segments.back().end = i;
    segments.push_back({i, loads.size(), heavy});
    if (segments.size() > most) break;
    filled = heavy ? INFINITY : loads[i].mass;
  }
  return segments;
}

// A range of text can be off by all of a bucket, so the highest bucket of several values is made as low as it can be.
std::vector<Segment> of_even_height(const Tally& tally, size_t buckets) {
  // Halving the interval this often finds the height to within a millionth of the rows.
  constexpr int kSteps = 22;
  double low = tally.clustering.clustered ? tally.total_weight / static_cast<double>(tally.sampled_blocks) : 0;
  double high = 2 * tally.total_weight / kHeavyTextShare;
  std::vector<Load> loads;
  loads.reserve(tally.values.size());
  for (const TalliedValue& value : tally.values)
    loads.push_back({value.mass, tally.exact || value.blocks >= kHeavyBlocks ? value.weight : 0});
  for (int step = 0; step < kSteps; ++step) {
    const double middle = (low + high) / 2;
    (pack(loads, middle, buckets).size() <= buckets ? high : low) = middle;
  }
  return pack(loads, high);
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
  for (const Segment& segment : tally.has_places ? around_heavy_values(tally, buckets) : of_even_height(tally, buckets))
    add(segment);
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
