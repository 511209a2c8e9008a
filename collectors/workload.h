#pragma once

#include <map>
#include <optional>
#include <vector>

#include "base/interface.h"
#include "collectors/setup.h"
#include "stats/statements/names.h"
#include "stats/statements/usage.h"

namespace histkeeper {

struct StatementReading {
  StatementKey key;
  Usage totals;
  std::string epoch;  // changes when the totals start anew
};

// Why statements go unseen.
struct Blindness {
  Risk risk;
  bool total = true;  // otherwise only some do
};

// Reads the server's own statistics of the statements that its clients have run.
class Workload : public Interface {
 public:
  virtual Dialect dialect() const = 0;
  // What it counts as work: "rows" or "blocks".
  virtual std::string work_unit() const = 0;
  // The other calls are for a server that is not totally blind.
  virtual std::optional<Blindness> blindness() = 0;
  virtual std::vector<StatementReading> read() = 0;
  // For statements of the last reading. A text may hold literals.
  virtual std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) = 0;
  virtual Views views() = 0;
};

}  // namespace histkeeper
