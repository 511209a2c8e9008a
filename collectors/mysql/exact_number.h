#pragma once

#include "base/json.h"

namespace histkeeper {

// MySQL's JSON parser rounds twice, so it can read a long number as a neighbouring double. This spells a number so that
// both that parser and an exact one read just this double. Where there is no such spelling, it gives the usual one.
Json exact_number(double value);

}  // namespace histkeeper
