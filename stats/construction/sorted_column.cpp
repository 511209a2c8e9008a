#include "stats/construction/sorted_column.h"

#include <boost/unordered/unordered_flat_set.hpp>

#include <algorithm>
#include <numeric>

namespace histkeeper {

// It must stay where it is, because `numbers` points into it.
struct SortedColumn::Dictionary {
  // Lets a set hold the numbers of spellings, which take a sixth of the memory that views would, and be searched by
  // text.
  struct BySpelling {
    using is_transparent = void;  // NOLINT(readability-identifier-naming)

    const ValueViews* spellings;

    std::string_view text(uint32_t number) const { return (*spellings)[number]; }
    static std::string_view text(std::string_view spelling) { return spelling; }
    size_t operator()(const auto& key) const { return std::hash<std::string_view>()(text(key)); }
    bool operator()(const auto& one, const auto& other) const { return text(one) == text(other); }
  };

  ValueType type;
  Ranker ranker;
  std::string text;  // of all spellings
  ValueViews spellings;
  // It holds the places in `spellings`.
  boost::unordered_flat_set<uint32_t, BySpelling, BySpelling> numbers{0, BySpelling{&spellings},
                                                                      BySpelling{&spellings}};
  Ranks ranks;                      // of each spelling
  std::vector<long double> places;  // of each spelling; empty for text
  Ranks first_spellings;            // of each rank

  // Makes the spellings point into `text`. Before this call they point into the caller's cells.
  void copy_spellings() {
    size_t bytes = 0;
    for (const std::string_view spelling : spellings) bytes += spelling.size();
    // The text must not move once a view points into it.
    text.reserve(bytes);
    for (std::string_view& spelling : spellings) {
      text += spelling;
      spelling = std::string_view(text).substr(text.size() - spelling.size());
    }
  }

  // Nothing unless it has all of the values.
  std::optional<Ranks> ranks_of(const ValueViews& values) const {
    Ranks found;
    found.reserve(values.size());
    for (const std::string_view value : values) {
      const auto entry = numbers.find(value);
      if (entry == numbers.end()) return std::nullopt;
      found.push_back(ranks[*entry]);
    }
    return found;
  }
};

CellViews views_of(const Cells& cells) { return {cells.begin(), cells.end()}; }

SortedColumn::SortedColumn(const CellViews& cells, const ValueType& type, const Ranker& ranker, const Strings& known) {
  const auto dictionary = std::make_shared<Dictionary>();
  dictionary->type = type;
  dictionary->ranker = ranker;
  ValueViews& spellings = dictionary->spellings;
  spellings.reserve(cells.size() + known.size());
  const auto number_of = [&](std::string_view text) {
    // The text is listed before it is looked up, so that it is hashed only once.
    spellings.push_back(text);
    const auto [entry, is_new] = dictionary->numbers.insert(static_cast<uint32_t>(spellings.size() - 1));
    const uint32_t number = *entry;
    if (!is_new) spellings.pop_back();
    // A column that has this many values will probably have many more.
    constexpr size_t kManyValues = 1024;
    if (is_new && spellings.size() == kManyValues) dictionary->numbers.reserve(spellings.capacity());
    return number;
  };
  rows_.reserve(cells.size());
  for (const auto& cell : cells) rows_.push_back(cell ? number_of(*cell) : RankedSample::kNull);
  for (const std::string& value : known) number_of(value);
  dictionary->copy_spellings();
  dictionary_ = dictionary;
  if (spellings.empty()) return;

  if (type.data_type != DataType::String) dictionary->places = positions(type, spellings);
  const Ranks& ranks = dictionary->ranks =
      dictionary->places.empty() ? ranker(spellings) : rank_by_position(type, spellings, dictionary->places);
  dictionary->first_spellings.resize(std::ranges::max(ranks) + 1);
  for (size_t i = spellings.size(); i-- > 0;) dictionary->first_spellings[ranks[i]] = static_cast<uint32_t>(i);
  for (uint32_t& row : rows_) row = row == RankedSample::kNull ? row : ranks[row];
}

const ValueType& SortedColumn::type() const { return dictionary_->type; }

size_t SortedColumn::distinct_values() const { return dictionary_->first_spellings.size(); }

Ranker SortedColumn::ranker() const {
  return [dictionary = dictionary_](const ValueViews& values) {
    const auto ranks = dictionary->ranks_of(values);
    return ranks ? without_gaps(*ranks) : dictionary->ranker(values);
  };
}

SortedColumn SortedColumn::part(const std::vector<bool>& chosen) const {
  SortedColumn part = *this;
  size_t kept = 0;
  for (size_t row = 0; row < rows_.size(); ++row) {
    if (chosen[row]) part.rows_[kept++] = rows_[row];
  }
  part.rows_.resize(kept);
  return part;
}

SortedColumn SortedColumn::knowing(const Strings& values) const {
  const Dictionary& dictionary = *dictionary_;
  if (dictionary.ranks_of(values)) return *this;
  CellViews cells;
  for (const uint32_t row : rows_) {
    cells.emplace_back();
    if (row != RankedSample::kNull) cells.back() = dictionary.spellings[dictionary.first_spellings[row]];
  }
  return {cells, dictionary.type, dictionary.ranker, values};
}

RankedSample SortedColumn::ranked(const Strings& others) const {
  constexpr uint32_t kNull = RankedSample::kNull;
  const Dictionary& dictionary = *dictionary_;
  const auto other_ranks = dictionary.ranks_of(others);
  if (!other_ranks) return knowing(others).ranked(others);

  RankedSample sample{.rows = rows_, .others = *other_ranks};
  Ranks dense(distinct_values(), kNull);
  for (const Ranks* ranks : {&sample.rows, &sample.others}) {
    for (const uint32_t rank : *ranks) {
      if (rank != kNull) dense[rank] = 0;
    }
  }
  sample.values.dictionary_ = dictionary_;
  Ranks& codes = sample.values.codes_;
  codes.reserve(dense.size());
  for (size_t rank = 0; rank < dense.size(); ++rank) {
    if (dense[rank] == kNull) continue;
    dense[rank] = static_cast<uint32_t>(codes.size());
    codes.push_back(dictionary.first_spellings[rank]);
  }
  for (Ranks* ranks : {&sample.rows, &sample.others}) {
    for (uint32_t& rank : *ranks) rank = rank == kNull ? kNull : dense[rank];
  }
  return sample;
}

std::string_view RankedValues::view(size_t rank) const { return dictionary_->spellings[codes_[rank]]; }

long double RankedValues::place(size_t rank) const {
  return dictionary_->places.empty() ? static_cast<long double>(rank) : dictionary_->places[codes_[rank]];
}

}  // namespace histkeeper
