#pragma once

#include "stats/construction/sample.h"
#include "tools/estimate/tokens.h"

namespace histkeeper {

// Whether the next token starts a constant rather than naming a column.
bool at_constant(const Tokens& tokens);
// Reads literals, arithmetic and constant functions, and folds them into one value.
Cell read_constant(Tokens& tokens);

}  // namespace histkeeper
