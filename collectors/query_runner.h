#pragma once

#include <functional>
#include <optional>
#include <string>

#include "base/interface.h"
#include "base/time.h"

namespace histkeeper {

struct TrialQuery {
  std::string sql;
  std::string schema;  // the default one; empty for the URL's
};

// Runs a person's queries in read-only transactions, with the settings that the application's sessions start with.
class QueryRunner : public Interface {
 public:
  // Whether changes to statistics can be kept from other clients. If so, those made inside `privately` are, and end
  // with it.
  virtual bool can_hide_changes() const { return false; }
  virtual void privately(const std::function<void()>& work) { work(); }

  // Closes any connection of its own, until the next query.
  virtual void disconnect() {}

  // A text that changes with the plan, and not with its estimates. Both give nothing when the time is up.
  virtual std::optional<std::string> plan(const TrialQuery& query, Duration limit) = 0;
  virtual std::optional<Duration> run(const TrialQuery& query, Duration limit) = 0;
};

}  // namespace histkeeper
