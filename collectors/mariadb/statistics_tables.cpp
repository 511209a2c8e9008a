#include "collectors/mariadb/statistics_tables.h"

namespace histkeeper {

void with_binary_log(Session& session, const TableName& table, bool replicate, const std::function<void()>& write) {
  if (!replicate) {
    session.binary_log.without_logging(write);
    return;
  }
  if (const Obstacle why = session.binary_log.obstacle())
    throw ServerError(ServerError::Kind::Denied, "not loaded, as " + *why);
  session.binary_log.attribute_to(table.schema);
  write();
}

void write_statistics(Session& session, const TableName& table, const Strings& statements, bool replicate) {
  with_binary_log(session, table, replicate, [&] {
    for (const std::string& statement : statements) session.connection.query(statement + kSignature);
  });
}

}  // namespace histkeeper
