#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>

#include "base/interface.h"
#include "base/time.h"
#include "stats/table.h"

namespace histkeeper {

struct TrialQuery {
  std::string sql;
  Strings schemas;                // in which its names are looked up; none for the URL's
  std::vector<TableName> tables;  // that it holds while it runs; none if that cannot be told
};

// Runs a person's queries in read-only transactions, with the settings that the application's sessions start with.
// They give way to a client that waits for one of their tables, with a Busy error.
class QueryRunner : public Interface {
 public:
  // Whether changes to statistics can be kept from other clients. If so, those made inside `privately` are, and end
  // with it.
  virtual bool can_hide_changes() const { return false; }
  virtual void privately(const std::function<void()>& work) { work(); }

  // Closes any connection of its own, until the next query.
  virtual void disconnect() {}

  // The functions, and the views that call them, whose effects a read-only transaction allows or that may write: by
  // name in lower case, a phrase such as "takes a named lock".
  virtual std::map<std::string, std::string> effects() = 0;

  // A text that changes with the plan, and not with its estimates. Both give nothing when the time is up.
  virtual std::optional<std::string> plan(const TrialQuery& query, Duration limit) = 0;
  virtual std::optional<Duration> run(const TrialQuery& query, Duration limit) = 0;
};

}  // namespace histkeeper
