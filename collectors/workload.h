#pragma once

#include <map>
#include <optional>
#include <vector>

#include "base/interface.h"
#include "collectors/setup.h"
#include "query/sql/names.h"
#include "query/usage/usage.h"

namespace histkeeper {

struct StatementReading {
  StatementKey key;
  Usage totals;
  std::string epoch;           // changes when the totals start anew
  double longest_seconds = 0;  // of any call
};

// Calls that have examined rows, and that the server has counted for no statement.
struct Unseen {
  std::string cause;   // with the setting that would mend it
  double seconds = 0;  // in total
};

struct Readings {
  std::vector<StatementReading> statements;
  std::vector<Unseen> unseen;
};

// Why statements go unseen, to an extent that the server does not tell.
struct Blindness {
  enum class Extent : uint8_t { All, Some, Unknown };

  Risk risk;
  Extent extent = Extent::All;
};

// A statement with its values, as a client has sent it.
struct StatementSample {
  StatementKey key;  // the digest is empty where the server does not tell it
  std::string text;
  std::string user;
  double seconds = 0;  // of all calls; of a running one, at least so far
  bool cut_off = false;
  // These are of a running call.
  bool is_waiting = false;  // for a lock or for its client
  std::string cancel_sql;
  double unsure_seconds = 0;  // by which it may have run longer than `seconds`
};

// Reads the server's own statistics of the statements that its clients have run.
class Workload : public Interface {
 public:
  virtual Dialect dialect() const = 0;
  // What it counts as work: "rows" or "blocks".
  virtual std::string work_unit() const = 0;
  // The other calls are for a server that shows any statement.
  virtual std::optional<Blindness> blindness() = 0;
  virtual Readings read() = 0;
  // The texts of statements from the last reading. A text may hold literals.
  virtual std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) = 0;
  // For a statement whose text is cut off: why, if that makes the server count it together with others.
  virtual Obstacle cut_cause(const StatementKey& /*key*/) const { return std::nullopt; }
  virtual Views views() = 0;
  // The calls of other clients that this account may see. Their texts hold values, and must not be stored or logged.
  virtual std::vector<StatementSample> running() = 0;

  // These are for a person's command, and never for the daemon. They leave out what this account may not see.

  // The text that the server keeps for each digest; none where it keeps none.
  virtual std::vector<StatementSample> kept_samples() { return {}; }
  // Where the optimizer treats parameters unlike constants: the texts of the statements that clients prepare, and those
  // statements' share of the time of all that read rows.
  virtual Strings prepared_texts() { return {}; }
  virtual std::optional<Risk> parameter_risk() { return std::nullopt; }
  // Where the collation of a client's connection keeps the optimizer from using histograms of these tables.
  virtual std::optional<Risk> collation_risk(const std::vector<TableName>& /*tables*/) { return std::nullopt; }
};

}  // namespace histkeeper
