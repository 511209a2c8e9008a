#pragma once

#include "base/misestimate.h"
#include "stats/construction/sample.h"

namespace histkeeper {

// A condition on one column, with canonical values.
struct Condition {
  enum class Kind : uint8_t { In, Between, AtLeast, IsNull };
  Kind kind = Kind::In;
  Strings values;
};

// Conditions as an application might use them, with the shares of the rows that they have in a sample.
struct SampledConditions {
  std::vector<Condition> conditions;
  std::vector<double> shares;
  std::vector<double> standard_errors;  // 0 for a whole table
};

SampledConditions make_conditions(const SampleLayout& layout, const SortedColumn& column);

}  // namespace histkeeper
