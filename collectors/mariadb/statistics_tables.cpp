#include "collectors/mariadb/statistics_tables.h"

namespace histkeeper {

void write_statistics(Session& session, const TableName& table, const Strings& statements, bool replicate) {
  session.binary_log.write_for(table.schema, replicate, [&] {
    for (const std::string& statement : statements) session.connection.query(statement + kSignature);
  });
}

}  // namespace histkeeper
