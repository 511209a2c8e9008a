// MySQL 8 ignores a text histogram for a literal that has the column's character set but another collation. A literal
// has the collation of its connection, so estimates depend on how the application's driver connects.
#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/setup.h"

namespace histkeeper {

// The tables of performance_schema that tell the collations of other connections.
inline constexpr std::array kTablesOfCollations{"threads", "variables_by_thread"};

bool depends_on_collation(const MySqlConnection& connection);

// The collation that most other clients' connections have. Nothing where that makes no difference to plans, or where
// none can be seen.
std::optional<std::string> usual_client_collation(MySqlConnection& connection);

// Says which text columns of the tables get, or may get, no use of their histograms.
std::optional<Risk> find_collation_risk(MySqlConnection& connection, const std::vector<TableName>& tables);

}  // namespace histkeeper
