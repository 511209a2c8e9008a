#pragma once

#include <random>

#include "base/text.h"

namespace histkeeper::test {

// Makes statements in PostgreSQL's syntax, with names that look like keywords, and text that looks like SQL.
class StatementGenerator {
 public:
  explicit StatementGenerator(uint64_t seed) : random_(seed) {}

  std::string statement();

 private:
  // Fills each {rule} of a pattern.
  std::string expand(std::string_view pattern, int depth);

  std::mt19937_64 random_;
};

}  // namespace histkeeper::test
