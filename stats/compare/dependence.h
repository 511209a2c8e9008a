#pragma once

#include "stats/construction/sample.h"

namespace histkeeper {

// A value that so many sampled rows hold has a share that is known to a fifth.
constexpr double kWellSampled = 30;
// PostgreSQL lists this many pairs of values by default.
constexpr size_t kListedPairs = 100;

// A pair of values that occurs far more often than independent columns would have it.
struct Dependence {
  enum class Kind : uint8_t {
    Functional,  // one column all but determines the other
    General,
    Frequent,  // it is one of the most frequent pairs, and the others may be independent or too many to list
  };
  size_t row = 0;    // one that holds the pair
  double rows = 0;   // that do
  size_t pairs = 0;  // distinct ones
  Kind kind = Kind::General;
};

// For two columns of rows that were drawn singly. They are dependent throughout if two rows agree in both far more
// often than their agreement in each predicts, which shows even where every single pair is rare. That is of use only
// where one determines the other, or they have at most `most_pairs`. Otherwise the most frequent pairs are looked at.
std::optional<Dependence> find_dependence(const Ranks& first, const Ranks& second, size_t most_pairs);

}  // namespace histkeeper
