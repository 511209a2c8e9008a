#pragma once

#include "collectors/server.h"
#include "config/config.h"

namespace histkeeper {

// Advises on one server's tables. Where the server has statement statistics, only columns that some statement uses
// together are looked at as a pair.
class AdviceFinder {
 public:
  AdviceFinder(Server& server, uint64_t seed);

  // Throws NotSampleable.
  std::vector<Advice> advise(const TableName& table, const Policy& policy) const;

 private:
  Server& server_;
  uint64_t seed_;
  std::vector<StatementNames> statements_;  // empty if they are unknown
};

}  // namespace histkeeper
