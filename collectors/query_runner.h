#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>

#include "base/interface.h"
#include "base/time.h"
#include "collectors/connection.h"
#include "query/plans/plan.h"
#include "query/sql/session.h"

namespace histkeeper {

struct TrialQuery {
  QueryText text;
  Strings schemas;  // in which its names are looked up; none for the URL's
  Settings settings;
  std::vector<TableName> tables;  // that it holds while it runs; none if that cannot be told
};

// Tells results apart, in whatever order their rows come.
struct Answer {
  double rows = 0;
  uint64_t checksum = 0;

  void add(Fields row);
  auto operator<=>(const Answer&) const = default;
};

struct QueryRun {
  Duration took{};
  double cpu_seconds = 0;  // 0 where the server does not tell
  Answer answer;
};

// Runs a person's queries in read-only transactions, with the settings that the application's sessions start with. One
// with parameters is prepared, and planned as it would be after many calls. They give way to a client that waits for
// one of their tables, with a Busy error.
class QueryRunner : public Interface {
 public:
  // Whether changes to statistics can be kept from other clients. If so, those made inside `privately` are, and end
  // with it.
  virtual bool can_hide_changes() const { return false; }
  virtual void privately(const std::function<void()>& work) { work(); }
  // Runs DDL from Tuning, and only inside `privately`. Its names are looked up as those of a query would be.
  virtual void define(const std::string& /*sql*/, const Strings& /*schemas*/) {}

  // Closes any connection of its own, until the next query.
  virtual void disconnect() {}

  // The functions, and the views that call them, whose effects a read-only transaction allows or that may write: by
  // name in lower case, a phrase such as "takes a named lock".
  virtual std::map<std::string, std::string> effects() = 0;

  // All of these give nothing when the time is up.

  // A text that changes with the plan, and not with its estimates.
  virtual std::optional<std::string> plan(const TrialQuery& query, Duration limit) = 0;
  enum class Detail : uint8_t { Estimates, Actuals };
  virtual std::optional<Plan> explain(const TrialQuery& query, Duration limit, Detail detail) = 0;
  // The rows that the optimizer expects of a query on one table.
  virtual std::optional<double> estimate(const TrialQuery& query, Duration limit) = 0;
  // Runs it, and returns what the server counts, in Workload::work_unit.
  virtual std::optional<double> work(const TrialQuery& query, Duration limit) = 0;
  virtual std::optional<QueryRun> run(const TrialQuery& query, Duration limit) = 0;
  // Runs a query of histkeeper's own that gives one row.
  virtual std::optional<Row> select(const TrialQuery& query, Duration limit) = 0;
};

}  // namespace histkeeper
