#pragma once

#include <string>
#include <vector>

#include "base/text.h"
#include "stats/statements/lexer.h"

namespace histkeeper {

struct ScriptStatement {
  size_t line = 0;
  std::string text;     // without its delimiter
  Strings schemas;      // from the last USE or SET search_path before it, if any
  std::string refusal;  // why it may not be run, such as "UPDATE is not a SELECT"; empty for a plain query
};

// Reads a file of statements, or a slow query log of MySQL or MariaDB, from which it takes a few of each shape.
std::vector<ScriptStatement> read_script(const std::string& text, const Dialect& dialect);

}  // namespace histkeeper
