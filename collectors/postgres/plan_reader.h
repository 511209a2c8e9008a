#pragma once

#include "query/plans/plan.h"
#include "query/sql/parameters.h"

namespace histkeeper {

// Reads EXPLAIN (VERBOSE, FORMAT JSON). The conditions of a generic plan get the values of the query's parameters.
Plan read_postgres_plan(const std::string& answer, const QueryText& query);
// The blocks that EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) has counted.
double blocks_in_plan(const std::string& answer);

}  // namespace histkeeper
