#pragma once

#include "collectors/mysql_common/plan_format.h"

namespace histkeeper {

// EXPLAIN and ANALYZE with FORMAT=JSON.
PlanFormat mariadb_plan_format();

}  // namespace histkeeper
