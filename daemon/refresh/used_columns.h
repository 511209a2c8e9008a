#pragma once

#include <map>
#include <string>

namespace histkeeper {

constexpr const char* kUsedByBlindness = "any column may be, as the guard is blind";

// What the workload says of one table, for `columns: used`.
struct UsedColumns {
  std::map<std::string, std::string> reasons;  // by column
  bool is_complete = true;                     // otherwise a statement that was not seen whole may use the others too

  bool is_seen(const std::string& column) const {
    return reasons.contains(column) && reasons.at(column) != kUsedByBlindness;
  }
};

}  // namespace histkeeper
