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
// Enough for a median that two odd dives do not move.
constexpr size_t kCalibrationRanges = 5;
// Dives further than this from their common factor would weigh the probes wrongly.
constexpr double kDiveTolerance = 1.4;
// A count stays good, in proportion, while the dive has moved by less than this; a dive that turns inexact doubles.
constexpr double kSameDive = 1.2;
// Halves that differ by less than this are taken as evenly filled.
constexpr double kEvenHalves = 1.12;
// A text key that is even over this many cuts in a row is taken as hashed, and its ranges may stay this much larger.
constexpr int kEvenCuts = 2;
constexpr double kEvenRangeFactor = 4;
// With fewer groups than this, even halves say little about their sizes.
constexpr double kFewestGroups = 8;
// The newest rows are asked about most, so their ranks are found by counting.
constexpr double kExactTailShare = 0.01;
// Bounds on the server's figure for a row's size: InnoDB's own overhead, and the half page beyond which values move
// out.
constexpr double kSmallestRowBytes = 40;
constexpr double kLargestRowBytes = 8000;
// A dive this close to its ceiling may have been cut off, since the ceiling moves with the server's row count.
constexpr double kNearCeiling = 0.95;
// Dives that are lower than this share of the truth come from a tree so sparse that they tell nothing.
constexpr double kLowestDiveFactor = 0.3;

// The following are multiples of the rows that a dive counts exactly.
// Up to here a dive may be exact or doubled, so the range is counted.
constexpr double kDoubtfulDives = 3;
// Halves of a larger range are still above that, so the map needs few counts.
constexpr double kSmallestMappedRange = 2 * kDoubtfulDives;
// Calibration counts ranges whose dives are surely extrapolated, and no larger.
constexpr double kLargestCountedRange = 2 * kSmallestMappedRange;
// Skipping rows by OFFSET is cheaper than another cut up to here,
constexpr double kLargestSkip = 2;
// ... and worth twice that where arithmetic finds no cut.
constexpr double kLongestWalk = 2 * kLargestSkip;
// A range of unknown size only has to look large enough to be cut again.
constexpr double kBlindRange = 2 * kLargestCountedRange;

}  // namespace

KeyMap::KeyMap(KeyReader& reader, const std::vector<Source>& sources, double range_rows, const std::string& kept)
    : reader_(reader),
      exact_rows_(kExactDiveBytes / std::clamp(reader.table().row_bytes, kSmallestRowBytes, kLargestRowBytes)) {
  for (const std::string& line : histkeeper::split(kept, '\n')) {
    if (const Strings fields = histkeeper::split(line, ' '); fields.size() == 3)
      kept_counts_[fields[0]] = {parse_number<double>(fields[1]).value_or(0),
                                 parse_number<double>(fields[2]).value_or(0)};
  }
  for (const Source& source : sources) {
    auto low = reader.find_key(source, "TRUE", Order::Ascending);
    auto high = reader.find_key(source, "TRUE", Order::Descending);
    if (!low || !high) continue;
    map(measure(source, std::move(*low), std::move(*high)), std::max(range_rows, kSmallestMappedRange * exact_rows_));
  }
  calibrate();
  for (const Range& range : ranges_) rows_ += range.rows;
}

std::string KeyMap::to_keep() const {
  return join(counts_, "\n", [](const auto& entry) {
    return fmt::format("{} {:.0f} {:.0f}", entry.first, entry.second.dive, entry.second.rows);
  });
}

double KeyMap::count(const Range& range, double dive, double most) {
  const std::string name = digest(range.source->partition + " " + range.source->condition + " " + condition(range));
  const auto kept = kept_counts_.find(name);
  if (kept != kept_counts_.end() && dive < kept->second.dive * kSameDive && dive > kept->second.dive / kSameDive) {
    counts_[name] = kept->second;
    return kept->second.rows * dive / kept->second.dive;
  }
  const double rows = reader_.count(*range.source, condition(range), most);
  if (dive > 0 && rows < most) counts_[name] = {dive, rows};
  return rows;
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
      kNearCeiling *
          ceilings_.try_emplace(&source, std::min(dive.value_or(INFINITY), reader_.table().rows / 2)).first->second)
    dive.reset();
  if (!dive && ++blind_ranges_ > kBlindRangesPerSource * (reader_.table().partitions.size() + 1) + (ranges_.size() / 2))
    throw StaleRowCount();
  const double doubtful = kDoubtfulDives * exact_rows_;
  range.rows = dive.value_or(doubtful);

  if (range.rows > exact_rows_ / 2 && range.rows <= doubtful) {
    range.rows = count(range, dive.value_or(0), doubtful + 1);
    if (range.rows > std::max(doubtful, 2 * reader_.table().rows)) throw StaleRowCount();
    if (range.rows > doubtful) range.rows = dive ? doubtful : std::max(reader_.table().rows, kBlindRange * exact_rows_);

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

// How many values the first differing key column can take in the range, if it is an integer; otherwise 0.
double KeyMap::groups_in(const Range& range) const {
  const ValueType& type = reader_.key_column(range.part).type;
  if (!is_integer(type.data_type)) return 0;
  return static_cast<double>(position(type, range.high[range.part]).value_or(0) -
                             position(type, range.low[range.part]).value_or(0)) +
         1;
}

// Arithmetic finds a row by the key's last column, and by an earlier one where it leads to a group that is short to
// walk.
bool KeyMap::can_place_in(const Range& range) const {
  if (range.part + 1 >= range.low.size()) return true;
  const double groups = groups_in(range);
  return groups >= kFewestGroups && range.rows / groups <= exact_rows_;
}

// The key from which to read, and the rows to skip from there, for a place in an even range.
std::optional<std::pair<Key, int64_t>> KeyMap::place_in(const Range& range, double fraction, double group_rows) const {
  if (fraction <= 0 || range.part == range.low.size()) return std::nullopt;
  const Column& column = reader_.key_column(range.part);
  Key from(range.low.begin(), range.low.begin() + static_cast<ptrdiff_t>(range.part) + 1);
  if (from.size() == range.low.size()) {
    const auto place = key_between(column, from.back(), range.high.back(), fraction);
    if (!place) return std::nullopt;
    from.back() = *place;
    return std::pair(from, 0);
  }
  const double groups = groups_in(range);
  double whole = 0;
  const double within = std::modf(fraction * groups, &whole);
  from.back() = value_at(column.type, position(column.type, from.back()).value_or(0) + whole);
  return std::pair(from, static_cast<int64_t>(within * group_rows));
}

// Where values of the leading column are missing, a probe starts at the next group. A skip of less than a real group's
// rows would then favour the first rows of each.
double KeyMap::rows_per_group(const Range& range) {
  if (range.part + 1 >= range.low.size()) return 0;
  return std::max(range.rows / groups_in(range),
                  reader_.count(*range.source, reader_.same_prefix(range.low, range.part + 1), exact_rows_));
}

std::optional<KeyMap::Halves> KeyMap::split(const Range& range) {
  if (range.part == range.low.size()) return std::nullopt;
  const std::string& low = range.low[range.part];
  if (const auto middle = key_between(reader_.key_column(range.part), low, range.high[range.part], 0.5)) {
    if (auto halves = split_at(range, *middle)) {
      const auto [light, heavy] = std::minmax(halves->first.rows, halves->second.rows);
      halves->first.even = heavy < light * kEvenHalves && can_place_in(halves->first);
      halves->second.even = heavy < light * kEvenHalves && can_place_in(halves->second);
      // Numbers and times can be even by halves and still have a rhythm, such as days and nights. Hashed keys cannot.
      // Nor can many small groups, such as the items of a fact table.
      const bool hashed = halves->first.even && (range.part + 1 < range.low.size() ||
                                                 reader_.key_column(range.part).type.data_type == DataType::String);
      halves->first.evenly_filled = halves->second.evenly_filled = hashed ? range.evenly_filled + 1 : 0;
      return halves;
    }
  }
  // Arithmetic found no key in between, so walk to one.
  const auto skip = static_cast<int64_t>(std::min(range.rows / 2, kLongestWalk * exact_rows_));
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
    if (next.rows <= range_rows * (next.evenly_filled >= kEvenCuts ? kEvenRangeFactor : 1)) {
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
    while (range.rows > kLargestCountedRange * exact_rows_) {
      const auto halves = split(range);
      if (!halves) break;
      range = halves->first.rows > halves->second.rows ? halves->first : halves->second;
    }
    if (range.estimated)
      ratios.push_back(range.rows / std::max(1.0, count(range, range.rows * dive_factor_, 4 * range.rows)));
  }
  if (ratios.empty()) return;
  std::sort(ratios.begin(), ratios.end());
  const double median = ratios[ratios.size() / 2];
  const auto beyond = [&](double factor) {
    return std::ranges::count_if(ratios,
                                 [&](double ratio) { return ratio > median * factor || ratio < median / factor; });
  };
  // Which ranges are checked follows from the server's row count, which is random. So one that is a little out does not
  // decide.
  if (median < kLowestDiveFactor || beyond(kDiveTolerance) > 1 || beyond(kDiveTolerance * kDiveTolerance) > 0) {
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
  const bool small = range.rows <= kLargestSkip * exact_rows_;
  const bool even = range.even && start + rows < rows_ * (1 - kExactTailShare);
  if (const auto halves = small || even ? std::nullopt : split(range)) {
    const double lower_rows = rows * halves->first.rows / (halves->first.rows + halves->second.rows);
    const auto cut = std::lower_bound(ranks.begin(), ranks.end(), start + lower_rows);
    read_within(halves->first, start, lower_rows, RankSpan(ranks.begin(), cut), block_rows, sample);
    read_within(halves->second, start + lower_rows, rows - lower_rows, RankSpan(cut, ranks.end()), block_rows, sample);
    return;
  }
  const double group_rows = even ? rows_per_group(range) : 0;
  for (const double rank : ranks) {
    const double fraction = (rank - start) / rows;
    const auto [from, skip] = (even ? place_in(range, fraction, group_rows) : std::nullopt)
                                  .value_or(std::pair(range.low, static_cast<int64_t>(fraction * range.rows)));
    // A statement each: joined by UNION ALL they cost MySQL a third more, as it buffers every part.
    SampleBlock block = reader_.read_block(*range.source, reader_.from_key(from), Order::Ascending, skip, block_rows);
    block.block.start = rank;
    if (block.block.rows > 0) sample.add(std::move(block));
  }
}

}  // namespace histkeeper
