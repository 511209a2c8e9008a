// Constants that depend on the present, and the arithmetic of dates.

#pragma once

#include "stats/construction/sample.h"
#include "tools/estimate/tokens.h"

namespace histkeeper {

// Whether the next token is NOW(), CURRENT_DATE or one of their synonyms.
bool at_present(const Tokens& tokens);
// The moment is in UTC.
std::string read_present(Tokens& tokens);

// Reads what follows INTERVAL, as in 7 DAY, '7' DAY or '1 day 2 hours', and moves a date or a time by it.
Cell add_interval(Tokens& tokens, const Cell& moment, int sign);

}  // namespace histkeeper
