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
  // Sets a session variable by the account's own right, or else by the routine. Returns whether either worked.
  bool set(const std::string& assignment, const std::string& routine, const std::string& argument) {
    const auto runs = [&](const std::string& sql) {
      return connection_.try_query(sql, {ServerError::Kind::Denied}).has_value();
    };
    may_set_ = may_set_ && runs("SET SESSION " + assignment);
    return may_set_ || (has(routine) && runs("CALL histkeeper_admin." + routine + "(" + argument + ")"));
  }
  // Call this when DDL or a grant may have changed the routines.
  void forget() { names_.reset(); }

 private:
  MySqlConnection& connection_;
  std::optional<Strings> names_;
  bool may_set_ = true;
};

}  // namespace histkeeper
