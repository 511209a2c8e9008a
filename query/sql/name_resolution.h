// Follows the names in a statement through views, and through the spellings that a digest gives them.
#pragma once

#include "query/sql/names.h"

namespace histkeeper {

// A digest of MySQL or MariaDB spells a keyword by one of its synonyms, even where it is a name: day becomes
// SQL_TSI_DAY. This gives the synonym that people are likeliest to write. Both are in lower case.
std::string usual_spelling(const std::string& word);

// A digest's text quotes names, folds lists, and spells some keywords in its own way. So a call is matched with it by
// this outline, which has the names alone, in their order.
std::string outline_of(const std::string& text, const Dialect& dialect);

// Finds nothing in a statement that has no plan, or is histkeeper's own. The names of `views` are in lower case.
StatementNames read_names(const StatementText& statement, const Dialect& dialect, const Views& views);

}  // namespace histkeeper
