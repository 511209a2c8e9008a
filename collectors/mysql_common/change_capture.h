// Tools such as Debezium read the binary log as a replica does, but parse its statements with a grammar of their own.
#pragma once

#include "collectors/setup.h"

namespace histkeeper {

struct LogReaders {
  Strings accounts;                           // one for each connection
  std::optional<size_t> registered_replicas;  // nothing if this account may not ask
};

// What histkeeper writes to the log.
struct LoggedWork {
  bool histogram_statements = false;  // ANALYZE ... USING DATA
  bool views = false;
  bool writes_as_statements = false;
};

// Nothing unless a reader looks like such a tool, by its account's name or by not having registered as a replica.
std::optional<Risk> change_capture_risk(const LogReaders& readers, const LoggedWork& logged);

}  // namespace histkeeper
