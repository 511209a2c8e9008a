#include "stats/keys/key_tally.h"

#include <algorithm>
#include <cmath>
#include <map>

namespace histkeeper {
namespace {

// A key that more blocks hold is all but sure to be sampled, and so stands for no other.
constexpr size_t kBlocksOfRareKey = 2;
// Something that is expected this often is missed once in 100 times.
constexpr double kExpectedYetMissed = 4.6;
constexpr double kErrorsToBound = 2.6;
// A mean of fewer terms of equal weight is too rough to go by.
constexpr double kSteadyLookups = 6;

}  // namespace

void KeyTally::Sum::add(double value) {
  total += value;
  squares += value * value;
  largest = std::max(largest, value);
}

KeyTally::KeyTally(const SampleLayout& layout, const std::vector<Ranks>& parts)
    : layout_(layout), weights_(layout.row_weights()) {
  std::map<Ranks, size_t> numbers;
  double total_weight = 0;
  double value_weight = 0;
  size_t row = 0;
  for (size_t block = 0; block < layout.blocks.size(); ++block) {
    for (const size_t end = row + layout.blocks[block].rows; row < end; ++row) {
      Ranks values;
      for (const Ranks& part : parts) values.push_back(part[row]);
      total_weight += weights_[row];
      if (std::ranges::count(values, RankedSample::kNull) == 0) value_weight += weights_[row];
      key_of_row_.push_back(numbers.try_emplace(std::move(values), numbers.size()).first->second);
      keys_.resize(numbers.size());
      Key& key = keys_[key_of_row_.back()];
      if (key.blocks == 0 || key.last_block != block) ++key.blocks;
      key.last_block = block;
      key.weight += weights_[row];
      ++key.rows;
    }
  }
  if (total_weight > 0) value_share_ = value_weight / total_weight;
  for (const Key& key : keys_) {
    if (key.blocks > kBlocksOfRareKey || layout.is_whole_table()) {
      ++frequent_keys_;
    } else {
      rare_weight_ += key.weight;
    }
  }
}

bool KeyTally::is_rare(size_t row) const { return keys_[key_of_row_[row]].blocks <= kBlocksOfRareKey; }

std::vector<size_t> KeyTally::rows_to_look_up(size_t count, double offset) const {
  std::vector<size_t> rows;
  const double stride = rare_weight_ / static_cast<double>(count);
  double passed = 0;
  for (size_t row = 0; row < weights_.size() && rare_weight_ > 0; ++row) {
    if (is_rare(row)) passed += weights_[row];
    while (rows.size() < count && passed > (static_cast<double>(rows.size()) + offset) * stride) rows.push_back(row);
  }
  return rows;
}

void KeyTally::add_lookup(size_t row, double rows, bool is_cut_short) {
  const double most_rows = is_cut_short ? std::max(rows, keys_[key_of_row_[row]].weight) : rows;
  ++lookups_;
  least_.add(1 / most_rows);
  likely_.add(1 / std::sqrt(rows * most_rows));
  most_.add(1 / rows);
}

bool KeyTally::is_steady() const { return likely_.total >= kSteadyLookups * likely_.largest; }

// Duj1 of Haas and Stokes (1998), on keys counted once per block.
KeyTally::Count KeyTally::rare_keys_by_sample() const {
  Count count;
  double seen_once = 0;
  double sightings = 0;
  double rows = 0;
  for (const Key& key : keys_) {
    if (key.blocks > kBlocksOfRareKey) continue;
    ++count.fewest;
    count.most += key.weight / key.rows;
    seen_once += key.blocks == 1 ? 1 : 0;
    sightings += static_cast<double>(key.blocks);
    rows += key.rows;
  }
  count.estimate = std::min(count.most, count.fewest / (1 - ((1 - (rows / rare_weight_)) * seen_once / sightings)));
  return count;
}

KeyTally::Count KeyTally::rare_keys_by_lookups() const {
  const double scale = rare_weight_ / lookups_;
  // Two bounds, of which the first suits a few large terms among small ones, and the second terms that are alike.
  // The square root of a count has a standard error of a half.
  const double root = std::max(0.0, std::sqrt(least_.total / least_.largest) - (kErrorsToBound / 2));
  const double spread = std::sqrt(std::max(0.0, least_.squares - (least_.total * least_.total / lookups_)));
  const double fewest = std::max(least_.largest * root * root,
                                 least_.total - (kErrorsToBound * spread) - (kExpectedYetMissed * least_.largest));
  const double most = most_.total + (kErrorsToBound * std::sqrt(most_.squares)) + kExpectedYetMissed;
  return {scale * likely_.total, scale * fewest, scale * std::min(lookups_, most)};
}

RowsPerKey KeyTally::rows_per_key() const {
  const double rows = std::max(layout_.table_rows, 1.0);
  const auto seen = std::max(static_cast<double>(keys_.size()), 1.0);
  if (layout_.is_whole_table()) return {rows / seen, rows / seen, rows / seen, value_share_};

  Count rare;
  if (rare_weight_ > 0) rare = lookups_ > 0 ? rare_keys_by_lookups() : rare_keys_by_sample();
  // Rows that lie between the blocks may each have a key of their own.
  const double hidden = kExpectedYetMissed * (rows - static_cast<double>(layout_.sampled_rows())) /
                        static_cast<double>(layout_.blocks.size());
  const auto per_key = [&](double rare_keys) {
    return std::max(1.0, rows / std::max(seen, frequent_keys_ + rare_keys));
  };
  return {.estimate = per_key(rare.estimate),
          .low = RowsPerKey::about(per_key(std::max(rare.most, rare.estimate) + hidden)).low,
          .high = RowsPerKey::about(per_key(rare.fewest)).high,
          .value_share = value_share_};
}

}  // namespace histkeeper
