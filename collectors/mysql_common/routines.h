#pragma once

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

// The definer routines of sql/setup that this account may call.
class AdminRoutines {
 public:
  explicit AdminRoutines(MySqlConnection& connection) : connection_(connection) {}

  bool has(const std::string& name) {
    if (!names_) {
      Strings found;
      for (const Row& row : connection_.query(
               "SELECT routine_name FROM information_schema.routines WHERE routine_schema = 'histkeeper_admin'"))
        found.push_back(row.text(0));
      names_ = std::move(found);
    }
    return contains(*names_, name);
  }
  // For when DDL or a grant may have changed them.
  void forget() { names_.reset(); }

 private:
  MySqlConnection& connection_;
  std::optional<Strings> names_;
};

}  // namespace histkeeper
