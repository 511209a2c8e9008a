#pragma once

#include "stats/compare/predicates.h"
#include "stats/histogram.h"

namespace histkeeper {

// How an optimizer turns a histogram into estimates.
struct OptimizerModel {
  // Shares that it assumes without a histogram.
  double guess_for_equal = 1;
  double guess_for_at_least = 1;
  double guess_for_between = 1;
  double guess_for_null = 1;
  bool interpolates_text = true;   // otherwise a text lies in the middle of its bucket
  size_t compared_characters = 0;  // of a text; 0 for all
};

// Whether the optimizer sees only the start of this type's values.
inline bool is_cut_by(const OptimizerModel& model, const ValueType& type) {
  return model.compared_characters > 0 && type.max_length == model.compared_characters && !type.is_binary();
}
// Whether many sampled values share a start that is all that it sees of them.
bool hides_values(const SampleLayout& layout, const SortedColumn& column, const OptimizerModel& model);
// Read to find out what that hides. Few texts differ only after this, and a sample of them takes less than 8 MB.
constexpr size_t kLongerCharacters = 255;

// The shares that it would expect. A null `histogram` means none.
std::vector<double> predict(const OptimizerModel& model, const Histogram* histogram, const ValueType& type,
                            const Ranker& ranker, const std::vector<Condition>& conditions);

}  // namespace histkeeper
