#include "stats/distribution.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// Where a text lies between two others, reading what follows their common prefix as a fraction.
double text_fraction(const std::string& low, const std::string& value, const std::string& high) {
  const auto prefix =
      static_cast<size_t>(std::mismatch(low.begin(), low.end(), high.begin(), high.end()).first - low.begin());
  const auto as_fraction = [&](const std::string& text) {
    double fraction = 0;
    for (size_t at = std::min(text.size(), prefix + 6); at > prefix; --at) {
      fraction = (fraction + static_cast<unsigned char>(text[at - 1])) / 256;
    }
    return fraction;
  };
  const double width = as_fraction(high) - as_fraction(low);
  return width > 0 ? (as_fraction(value) - as_fraction(low)) / width : 0.5;
}

// Unicode collations put punctuation before digits, and digits before letters.
std::string dictionary_key(const std::string& text) {
  std::string key;
  for (const char c : lower(without_accents(text))) {
    if (static_cast<unsigned char>(c) < 0x80 && std::isalnum(c) == 0) key += '\1';
    key += c;
  }
  return key;
}

}  // namespace

Distribution::Distribution(const Histogram& histogram, ValueType type, Ranks ranks, bool interpolates_text)
    : histogram_(histogram), type_(std::move(type)), ranks_(std::move(ranks)), interpolates_text_(interpolates_text) {}

size_t Distribution::bucket_from(uint32_t rank) const {
  return static_cast<size_t>(std::lower_bound(ranks_.begin(), ranks_.end(), rank) - ranks_.begin()) / 2;
}

bool Distribution::covers(size_t bucket, uint32_t rank) const {
  if (bucket == histogram_.buckets.size()) return false;
  // Where a type has no "next value" to start from, a bucket of many values names only its upper bound.
  const Bucket& bounds = histogram_.buckets[bucket];
  return rank >= ranks_[2 * bucket] || (bucket > 0 && bounds.lower == bounds.upper && bounds.distinct > 1);
}

double Distribution::equal_to(const std::string& value, uint32_t rank) const {
  const size_t bucket = bucket_from(rank);
  if (!covers(bucket, rank)) return 0;
  const bool whole_numbers = type_.data_type == DataType::Int || type_.data_type == DataType::Uint;
  if (whole_numbers && std::fmod(position(type_, value).value_or(0), 1.0L) != 0) return 0;
  return histogram_.frequency(bucket) / histogram_.buckets[bucket].distinct;
}

double Distribution::below(const std::string& value, uint32_t rank) const {
  const size_t bucket = bucket_from(rank);
  const double before = histogram_.share_before(bucket);
  if (!covers(bucket, rank)) return before;
  const Bucket& bounds = histogram_.buckets[bucket];
  double fraction = 0.5;
  if (rank == ranks_[(2 * bucket) + 1]) {
    fraction = 1;
  } else if (rank == ranks_[2 * bucket]) {
    fraction = 0;
  } else if (const auto place = position(type_, value)) {
    const long double low = position(type_, bounds.lower).value_or(0);
    const long double high = position(type_, bounds.upper).value_or(0);
    if (high > low) fraction = static_cast<double>((*place - low) / (high - low));
  } else if (interpolates_text_) {
    fraction = text_fraction(bounds.lower, value, bounds.upper);
  }
  return before + (std::clamp(fraction, 0.0, 1.0) * (histogram_.frequency(bucket) - equal_to(value, rank)));
}

Ranker offline_ranker(const Histogram& histogram, const Column& column) {
  const ValueType& type = column.type;
  if (type.data_type != DataType::String || type.is_binary()) return local_ranker(type);
  using Key = std::function<std::string(const std::string&)>;
  const std::vector<Key> sensitive = {
      [](const std::string& text) { return text; },
      [](const std::string& text) { return dictionary_key(text) + '\0' + text; },
      // Numbers inside types that are kept as text, such as addresses.
      [](const std::string& text) { return std::string(text.size(), '\1').append(1, '\0') + text; }};
  const std::vector<Key> insensitive = {dictionary_key,
                                        [](const std::string& text) { return upper(without_accents(text)); },
                                        [](const std::string& text) { return upper(text); }};
  const std::vector<Key>& keys = column.collation.ends_with("_ci") ? insensitive : sensitive;
  const Strings bounds = histogram.bounds();
  for (const Key& key : keys) {
    const Ranks ranks = rank_by_key(bounds, key);
    if (std::is_sorted(ranks.begin(), ranks.end()))
      return [key](const ValueViews& values) { return rank_by_key(values.copies(), key); };
  }
  // No known order fits: the bounds keep their own, and other values go where the first order finds them a place.
  return [bounds, key = keys.front()](const ValueViews& values) {
    Strings bound_keys;
    for (const std::string& bound : bounds) bound_keys.push_back(key(bound));
    return rank_by_key(values.copies(), [&](const std::string& value) {
      const std::string wanted = key(value);
      const auto exact = std::find(bound_keys.begin(), bound_keys.end(), wanted);
      if (exact != bound_keys.end()) return std::string(static_cast<size_t>(exact - bound_keys.begin()) + 1, '\2');
      const auto smaller =
          std::count_if(bound_keys.begin(), bound_keys.end(), [&](const auto& bound) { return bound < wanted; });
      return std::string(static_cast<size_t>(smaller), '\2') + '\1' + wanted;
    });
  };
}

}  // namespace histkeeper
