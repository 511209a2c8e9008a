#pragma once

#include <map>
#include <string>

namespace histkeeper {

// What the workload says of one table, for `columns: used`.
struct UsedColumns {
  std::map<std::string, std::string> reasons;  // for each column that a known statement uses
  bool is_complete = true;                     // otherwise a statement that was not seen whole may use the others too
  bool is_blind = false;                       // so much goes unseen that every column counts as used

  bool is_seen(const std::string& column) const { return reasons.contains(column); }
};

}  // namespace histkeeper
