#pragma once

#include "base/time.h"

namespace histkeeper {

// The wait after so many failures in a row. `jitter`, from 0 to 1, spreads it over its upper half.
Duration back_off(int64_t failures, Duration first, Duration longest, double jitter);

}  // namespace histkeeper
