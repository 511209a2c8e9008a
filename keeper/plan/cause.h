#pragma once

#include "store/table_state.h"

namespace histkeeper {

// The cause as people read it.
Remark describe(const Cause& cause);

}  // namespace histkeeper
