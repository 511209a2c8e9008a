#pragma once

#include "collectors/mysql_common/plan_format.h"

namespace histkeeper {

// EXPLAIN FORMAT=TREE, and from 8.0.18 on EXPLAIN ANALYZE.
PlanFormat mysql_plan_format();

}  // namespace histkeeper
