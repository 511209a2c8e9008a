#include "collectors/mysql_common/key_map.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/mysql_common/key_axis.h"

namespace histkeeper {
namespace {

// InnoDB reads up to ten pages of 16 KiB in a dive, and extrapolates beyond that.
constexpr double kExactDiveBytes = 10 * 16384;
// Past this, the server's own ANALYZE is the cheaper way.
constexpr size_t kMaxMapStatements = 40'000;
// A lopsided key keeps most rows in one half for up to a few dozen cuts.
constexpr size_t kBlindRangesPerSource = 100;
constexpr size_t kCalibrationRanges = 5;
// Dives further than this from their common factor would weigh the probes wrongly.
constexpr double kDiveTolerance = 1.4;
// Halves that differ by less than this are taken as evenly filled.
constexpr double kEvenHalves = 1.12;
// The newest rows are asked about most, so their ranks are found by counting.
constexpr double kExactTailShare = 0.01;

}  // namespace

KeyMap::KeyMap(KeyReader& reader, const std::vector<Source>& sources, double range_rows)
    : reader_(reader), exact_rows_(kExactDiveBytes / std::clamp(reader.table().row_bytes, 40.0, 8000.0)) {
  for (const Source& source : sources) {
    auto low = reader.find_key(source, "TRUE", Order::Ascending);
    auto high = reader.find_key(source, "TRUE", Order::Descending);
    if (!low || !high) continue;
    map(measure(source, std::move(*low), std::move(*high)), std::max(range_rows, 6 * exact_rows_));
  }
  calibrate();
  for (const Range& range : ranges_) rows_ += range.rows;
}

std::string KeyMap::condition(const Range& range) const {
  std::string prefix = reader_.same_prefix(range.low, range.part);
  if (range.part == range.low.size()) return prefix;
  return fmt::format("{} AND {} AND {}", prefix, reader_.compare(range.part, ">=", range.low[range.part]),
                     reader_.compare(range.part, "<=", range.high[range.part]));
}

KeyMap::Range KeyMap::measure(const Source& source, Key low, Key high) {
  if (reader_.statements() > kMaxMapStatements) throw NotSampleable("its key is too irregular to map cheaply");
  const auto part = static_cast<size_t>(std::mismatch(low.begin(), low.end(), high.begin()).first - low.begin());
  Range range{.source = &source, .low = std::move(low), .high = std::move(high), .part = part, .rows = 1};
  if (part == range.low.size()) return range;
  std::optional<double> dive = reader_.dive(source, condition(range));
  // No dive reports more than half of the rows that the server believes a table or partition to have. The first
  // one, of all its rows, shows that ceiling.
  if (dive >=
      0.95 * ceilings_.try_emplace(&source, std::min(dive.value_or(INFINITY), reader_.table().rows / 2)).first->second)
    dive.reset();
  if (!dive && ++blind_ranges_ > kBlindRangesPerSource * (reader_.table().partitions.size() + 1) + (ranges_.size() / 2))
    throw StaleRowCount();
  const double doubtful = 3 * exact_rows_;
  range.rows = dive.value_or(doubtful);
  // In between, a dive may be exact or doubled.
  if (range.rows > exact_rows_ / 2 && range.rows <= doubtful) {
    range.rows = reader_.count(source, condition(range), doubtful + 1);
    if (range.rows > std::max(doubtful, 2 * reader_.table().rows)) throw StaleRowCount();
    if (range.rows > doubtful) range.rows = dive ? doubtful : std::max(reader_.table().rows, 8 * doubtful);

  } else if (range.rows > doubtful) {
    range.rows /= dive_factor_;
    range.estimated = true;
  }
  range.rows = std::max(range.rows, 1.0);
  return range;
}

std::optional<KeyMap::Halves> KeyMap::split_at(const Range& range, const std::string& pivot) {
  const auto side = [&](std::string_view op) {
    return condition(range) + " AND " + reader_.compare(range.part, op, pivot);
  };
  auto below = reader_.find_key(*range.source, side("<="), Order::Descending);
  auto above = below ? reader_.find_key(*range.source, side(">"), Order::Ascending) : std::nullopt;
  if (!below || !above) return std::nullopt;
  return Halves{measure(*range.source, range.low, std::move(*below)),
                measure(*range.source, std::move(*above), range.high)};
}

std::optional<KeyMap::Halves> KeyMap::split(const Range& range) {
  if (range.part == range.low.size()) return std::nullopt;
  const std::string& low = range.low[range.part];
  if (const auto middle = key_between(reader_.key_column(range.part), low, range.high[range.part], 0.5)) {
    if (auto halves = split_at(range, *middle)) {
      const auto [light, heavy] = std::minmax(halves->first.rows, halves->second.rows);
      halves->first.even = halves->second.even = range.part + 1 == range.low.size() && heavy < light * kEvenHalves;
      return halves;
    }
  }
  // Arithmetic found no key in between, so walk to one.
  const auto skip = static_cast<int64_t>(std::min(range.rows / 2, 4 * exact_rows_));
  if (const auto walked = reader_.find_key(*range.source, condition(range), Order::Ascending, skip)) {
    if (auto halves = split_at(range, (*walked)[range.part])) return halves;
  }
  return split_at(range, low);
}

void KeyMap::map(const Range& range, double range_rows) {
  std::vector<Range> pending = {range};
  while (!pending.empty()) {
    Range next = std::move(pending.back());
    pending.pop_back();
    if (next.rows <= range_rows) {
      ranges_.push_back(std::move(next));
    } else if (auto halves = split(next)) {
      pending.push_back(std::move(halves->second));
      pending.push_back(std::move(halves->first));
    } else if (next.part + 1 < next.low.size()) {
      // Two spellings of one value, such as 'A' and 'a'.
      next.high[next.part] = next.low[next.part];
      pending.push_back(measure(*next.source, next.low, next.high));
    } else if (reader_.count(*next.source, condition(next), range_rows + 1) > range_rows) {
      throw NotSampleable("a range of its key cannot be divided");
    }
  }
}

void KeyMap::calibrate() {
  std::vector<const Range*> estimated;
  for (const Range& range : ranges_) {
    if (range.estimated) estimated.push_back(&range);
  }
  if (estimated.empty()) return;
  std::vector<double> ratios;
  const size_t checks = std::min(kCalibrationRanges, estimated.size());
  for (size_t i = 0; i < checks; ++i) {
    Range range = *estimated[((2 * i) + 1) * estimated.size() / (2 * checks)];
    while (range.rows > 12 * exact_rows_) {
      const auto halves = split(range);
      if (!halves) break;
      range = halves->first.rows > halves->second.rows ? halves->first : halves->second;
    }
    if (range.estimated)
      ratios.push_back(range.rows / std::max(1.0, reader_.count(*range.source, condition(range), 4 * range.rows)));
  }
  if (ratios.empty()) return;
  std::sort(ratios.begin(), ratios.end());
  const double median = ratios[ratios.size() / 2];
  if (median < 0.3 || ratios.back() > median * kDiveTolerance || ratios.front() < median / kDiveTolerance) {
    throw NotSampleable(fmt::format("the server's estimates for key ranges are {:.2f} to {:.2f} times the true counts",
                                    ratios.front(), ratios.back()));
  }
  dive_factor_ *= median;
  for (Range& range : ranges_) range.rows /= range.estimated ? median : 1;
}

std::vector<double> KeyMap::source_ends() const {
  std::vector<double> ends;
  double rank = 0;
  for (size_t i = 0; i + 1 < ranges_.size(); ++i) {
    rank += ranges_[i].rows;
    if (ranges_[i].source != ranges_[i + 1].source) ends.push_back(rank);
  }
  return ends;
}

void KeyMap::read_blocks(const std::vector<double>& ranks, int block_rows, SampleBuffer& sample) {
  double start = 0;
  auto next = ranks.begin();
  for (size_t i = 0; i < ranges_.size(); ++i) {
    const Range& range = ranges_[i];
    const double end = start + range.rows;
    const auto first = std::exchange(next, std::lower_bound(next, ranks.end(), end));
    const bool ends_source = i + 1 == ranges_.size() || ranges_[i + 1].source != range.source;
    // A source's last rows are read from its end, which finds them for certain.
    const auto last = ends_source ? std::lower_bound(first, next, end - block_rows - 0.5) : next;
    read_within(range, start, range.rows, RankSpan(first, last), block_rows, sample);
    if (last != next || i + 1 == ranges_.size()) {
      SampleBlock tail = reader_.read_block(*range.source, "TRUE", Order::Descending, 0, block_rows);
      tail.block.start = end - static_cast<double>(tail.block.rows);
      if (tail.block.rows > 0) sample.add(std::move(tail));
    }
    start = end;
  }
}

// `rows` is the range's share of the map, which may differ from its own estimate.
void KeyMap::read_within(const Range& range, double start, double rows, RankSpan ranks, int block_rows,
                         SampleBuffer& sample) {
  if (ranks.empty()) return;
  const bool small = range.rows <= 2 * exact_rows_;
  const bool even = range.even && start + rows < rows_ * (1 - kExactTailShare);
  if (const auto halves = small || even ? std::nullopt : split(range)) {
    const double lower_rows = rows * halves->first.rows / (halves->first.rows + halves->second.rows);
    const auto cut = std::lower_bound(ranks.begin(), ranks.end(), start + lower_rows);
    read_within(halves->first, start, lower_rows, RankSpan(ranks.begin(), cut), block_rows, sample);
    read_within(halves->second, start + lower_rows, rows - lower_rows, RankSpan(cut, ranks.end()), block_rows, sample);
    return;
  }
  for (const double rank : ranks) {
    const double fraction = (rank - start) / rows;
    Key from = range.low;
    std::optional<std::string> place;
    if (even && fraction > 0 && range.part < from.size()) {
      place = key_between(reader_.key_column(range.part), from.back(), range.high.back(), fraction);
    }
    if (place) from.back() = *place;
    SampleBlock block = reader_.read_block(*range.source, reader_.from_key(from), Order::Ascending,
                                           place ? 0 : static_cast<int64_t>(fraction * range.rows), block_rows);
    block.block.start = rank;
    if (block.block.rows > 0) sample.add(std::move(block));
  }
}

}  // namespace histkeeper
