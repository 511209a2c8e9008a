#pragma once

#include "tools/restore/restored.h"
#include "tools/session/manual_session.h"

namespace histkeeper {

// With none of `original`, `version`, `moment` and `file`, it asks for what the last change has replaced.
struct RestoreRequest {
  TableName table;
  std::string column;     // empty for the whole table
  bool original = false;  // what the server had before histkeeper first changed it
  int64_t version = 0;
  std::optional<Instant> moment;
  std::string file;  // the name of an export
  std::string file_text;
};

// Puts earlier statistics back, and pins them.
Restored restore(ManualSession& session, const RestoreRequest& request);

}  // namespace histkeeper
