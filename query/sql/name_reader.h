// Finds the tables of one statement, and the columns that it filters, joins or groups on.
//
// Servers give statements cut off and rewritten, so that a parser would refuse them. This follows clauses and
// parentheses instead, and may name too much but never too little. Hence only words that every engine reserves can end
// a condition: any other may be a column.
#pragma once

#include "query/sql/names.h"

namespace histkeeper {

// Whoever queries a view may filter on all that it selects.
enum class QueryRole : uint8_t { Statement, View };

StatementNames read_own_names(const StatementText& statement, const Dialect& dialect, QueryRole role);

}  // namespace histkeeper
