#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/workload.h"

namespace histkeeper {

std::unique_ptr<Workload> mysql_workload(MySqlConnection& connection);

}  // namespace histkeeper
