#include "collectors/mysql/row_counts.h"

#include "collectors/mysql/analyze.h"
#include "collectors/mysql_common/definitions.h"

namespace histkeeper {

std::optional<double> MySqlRowCounts::counted(const TableInfo& table) {
  return session_.connection
      .query_row("SELECT table_rows FROM information_schema.tables WHERE " +
                 names_table(session_.connection, table.name))
      .number(0);
}

bool MySqlRowCounts::recount(const TableInfo& table, const LoadOptions& options) {
  const Strings errors = analyze_table(session_, {.table = table.name, .replicate = options.replicate});
  if (!errors.empty()) throw ServerError(ServerError::Kind::Statement, join(errors, " "));
  return true;
}

}  // namespace histkeeper
