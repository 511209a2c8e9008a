// Values on their way between histkeeper's canonical text and the server.
#pragma once

#include "collectors/mysql_common/connection.h"
#include "stats/histogram.h"

namespace histkeeper {

// SQL for a canonical value of the column.
std::string sql_constant(const Connection& connection, const Column& column, const std::string& value);
// Has the server evaluate one expression per value.
Strings evaluate(Connection& connection, const Strings& values,
                 const std::function<std::string(const std::string&)>& expression);
// TIMESTAMP bounds are UTC in histkeeper, and in the server's time zone in its optimizer.
void to_server_zone(Connection& connection, Histogram& histogram, const Column& column);
void to_utc(Connection& connection, Histogram& histogram, const Column& column);

}  // namespace histkeeper
