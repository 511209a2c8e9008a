// Estimates the number of keys in an index from a sample of the table and a few lookups.
//
// Each row stands for 1/g of a key, where g is the number of rows that have its key, so the keys are the sum of 1/g
// over all rows (Horvitz and Thompson 1952). A key that several blocks hold counts as one. For the rest, g is looked up
// in the index for a few rows. Unlike an estimate from the sample alone, this has no bias under skew or clustering. It
// is weak where a small part of the rows holds most of the keys, and the bounds then say so.
#pragma once

#include "stats/construction/sample.h"
#include "stats/keys/rows_per_key.h"

namespace histkeeper {

class KeyTally {
 public:
  // `parts` has the sampled rows' ranks in each column of the key.
  KeyTally(const SampleLayout& layout, const std::vector<Ranks>& parts);

  // The sampled rows to look up next, spread over the table from an `offset` between 0 and 1. None if no lookup would
  // tell more.
  std::vector<size_t> rows_to_look_up(size_t count, double offset) const;
  // So many rows have that row's key; `is_cut_short` if the count stopped there.
  void add_lookup(size_t row, double rows, bool is_cut_short);
  // Whether the estimate rests on more than a few of the lookups.
  bool is_steady() const;

  RowsPerKey rows_per_key() const;

 private:
  struct Key {
    double weight = 0;  // the rows of the table that its sampled rows stand for
    double rows = 0;
    size_t blocks = 0;
    size_t last_block = 0;
  };
  // A sum of 1/g over the lookups, where g is the number of rows that a lookup has found.
  struct Sum {
    double total = 0;
    double squares = 0;
    double largest = 0;
    void add(double value);
  };
  struct Count {
    double estimate = 0;
    double fewest = 0;
    double most = 0;
  };

  bool is_rare(size_t row) const;
  Count rare_keys_by_sample() const;
  Count rare_keys_by_lookups() const;

  SampleLayout layout_;
  std::vector<double> weights_;
  std::vector<size_t> key_of_row_;
  std::vector<Key> keys_;
  double value_share_ = 1;
  double frequent_keys_ = 0;
  double rare_weight_ = 0;
  double lookups_ = 0;
  Sum least_;
  Sum likely_;
  Sum most_;
};

}  // namespace histkeeper
