#include "collectors/mysql_common/session.h"

namespace histkeeper {

Strings Session::run_analyze(const std::string& sql, const TableName& table, bool long_running) {
  ++own_analyzes;
  Strings errors;
  for (const Row& row : long_running ? connection.query_giving_way(sql, table) : connection.query(sql)) {
    if (lower(row.text(2)) != "error") continue;
    if (row.text(3).starts_with("Lock wait timeout")) throw ServerError(ServerError::Kind::Busy, row.text(3));
    errors.push_back(row.text(3));
  }
  return errors;
}

}  // namespace histkeeper
