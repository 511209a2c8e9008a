// Splits a script into statements, as the servers' own command-line clients do.
#pragma once

#include <functional>

#include "query/sql/session.h"

namespace histkeeper {

using StatementHandler = std::function<void(ScriptStatement)>;

// The text may be in latin1, or hold binary values; the statements are UTF-8. `line` is the number of its first.
void read_script(std::string_view text, size_t line, ClientSession& session, const StatementHandler& handle);
std::vector<ScriptStatement> read_script(std::string_view text, const Dialect& dialect);

// Valid UTF-8 that means the same to the server. A literal of binary bytes is spelled in hex.
std::string as_utf8_sql(std::string_view sql, const Dialect& dialect);

}  // namespace histkeeper
