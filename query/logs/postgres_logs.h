// PostgreSQL's log in its three formats, with lc_messages in English.
#pragma once

#include "query/logs/entries.h"

namespace histkeeper {

LogFormat stderr_log_format();
LogFormat csv_log_format();
LogFormat json_log_format();

}  // namespace histkeeper
