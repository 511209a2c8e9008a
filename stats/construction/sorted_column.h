// One column of a sample, decoded and sorted once: its distinct values in order, and a number for each row. Building,
// judging and comparing all work on those numbers.
#pragma once

#include <memory>

#include "stats/value.h"

namespace histkeeper {

using Cell = std::optional<std::string>;
using Cells = std::vector<Cell>;
// Cells whose text is kept elsewhere.
using CellViews = std::vector<std::optional<std::string_view>>;
CellViews views_of(const Cells& cells);

struct RankedSample;

// Copies and parts of it share the values.
class SortedColumn {
 public:
  // `ranker` orders text, and may ask a server. `known` are further values that the column will be compared with, such
  // as the bounds of its histogram. Any other value that comes up later costs a new sort.
  SortedColumn(const CellViews& cells, const ValueType& type, const Ranker& ranker, const Strings& known = {});

  const ValueType& type() const;
  // It answers from memory where it knows all the values.
  Ranker ranker() const;
  size_t rows() const { return rows_.size(); }
  size_t distinct_values() const;
  // The rows for which `chosen` is true.
  SortedColumn part(const std::vector<bool>& chosen) const;
  // The same rows, for comparisons with these values. They are sorted again if one of the values is new.
  SortedColumn knowing(const Strings& values) const;
  // Ranks the rows, together with `others`.
  RankedSample ranked(const Strings& others = {}) const;

 private:
  friend class RankedValues;
  struct Dictionary;

  std::shared_ptr<const Dictionary> dictionary_;
  Ranks rows_;  // on the scale of the dictionary
};

// The values of a RankedSample, by rank. Of equal spellings, each is the first that was seen.
class RankedValues {
 public:
  size_t size() const { return codes_.size(); }
  bool empty() const { return codes_.empty(); }
  std::string_view view(size_t rank) const;
  std::string operator[](size_t rank) const { return std::string(view(rank)); }
  // The value's position, or its rank where the type has no positions.
  long double place(size_t rank) const;

 private:
  friend class SortedColumn;

  std::shared_ptr<const SortedColumn::Dictionary> dictionary_;
  Ranks codes_;
};

// The rows of a column, and values to compare them with, on one scale without gaps.
struct RankedSample {
  static constexpr uint32_t kNull = UINT32_MAX;

  RankedValues values;
  Ranks rows;  // kNull for NULL
  Ranks others;
};

}  // namespace histkeeper
