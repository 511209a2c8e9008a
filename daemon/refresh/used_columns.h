#pragma once

#include <map>
#include <string>

namespace histkeeper {

// What the workload says of one table, for `columns: used`.
struct UsedColumns {
  std::map<std::string, std::string> reasons;  // by column
  bool is_complete = true;                     // otherwise a statement that was not seen whole may use the others too
};

}  // namespace histkeeper
