// The slow query log and the general log of MySQL and MariaDB.
#pragma once

#include "query/logs/entries.h"

namespace histkeeper {

LogFormat slow_log_format();
LogFormat general_log_format();

}  // namespace histkeeper
