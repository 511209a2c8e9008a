// Reads a file of a workload, whichever of the known formats it has.
#pragma once

#include "base/lines.h"
#include "query/logs/ranking.h"

namespace histkeeper {

// Of a script, all statements in their order; of a log, those of its `top` costliest shapes. Throws UsageError for
// another format, or for the log of another engine.
ShapeRanking::Ranked read_workload_file(ByteSource source, const Dialect& dialect, size_t top);

}  // namespace histkeeper
