#pragma once

#include <optional>

#include "stats/value.h"

namespace histkeeper {

// A pair of values that occurs far more often than independent columns would have it.
struct Dependence {
  size_t row = 0;           // one that holds the pair
  double rows = 0;          // that do
  size_t pairs = 0;         // distinct ones
  bool functional = false;  // one column all but determines the other
};

// For two columns of rows that were drawn singly. They are dependent if two rows agree in both far more often than
// their agreement in each predicts, which shows even where every single pair is rare.
std::optional<Dependence> find_dependence(const Ranks& first, const Ranks& second);

}  // namespace histkeeper
