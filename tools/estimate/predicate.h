// The WHERE expressions that `estimate` understands.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/time.h"
#include "stats/construction/sample.h"

namespace histkeeper {

struct Predicate {
  enum class Kind : uint8_t {
    Equal,
    NotEqual,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    IsNull,
    Between,
    In,
    And,
    Or,
    Not
  };

  Kind kind = Kind::And;
  std::string column;
  Cells constants;  // folded to their text; nothing for NULL
  std::vector<Predicate> children;
  std::string source;  // as written
};

// Throws UsageError that points at the place of the mistake.
Predicate parse_predicate(const std::string& text, Instant now = {});

// A term of GROUP BY: a column, or anything else.
struct GroupTerm {
  std::string text;  // a column's name without quotes
  bool is_expression = false;
};
std::vector<GroupTerm> parse_group_terms(const std::string& text);

}  // namespace histkeeper
