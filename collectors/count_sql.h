// The two statements by which histkeeper counts rows, on every engine.
#pragma once

#include <fmt/format.h>

#include <cmath>

#include "base/text.h"

namespace histkeeper {

// Counts the rows of `query`, which has no LIMIT, and stops at `most`.
inline std::string count_sql(std::string_view query, double most = INFINITY) {
  return fmt::format("SELECT COUNT(*) FROM ({}{}) AS counted", query,
                     std::isfinite(most) ? fmt::format(" LIMIT {:.0f}", most) : "");
}

// Counts all rows of a table, and then those that meet each condition, in one scan.
inline std::string count_each_sql(std::string_view table, const Strings& conditions) {
  return fmt::format(
      "SELECT COUNT(*){} FROM {}",
      join(conditions, "",
           [](const std::string& condition) { return ", COUNT(CASE WHEN " + condition + " THEN 1 END)"; }),
      table);
}

}  // namespace histkeeper
