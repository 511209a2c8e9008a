#pragma once

#include <map>

#include "base/clock.h"
#include "collectors/server.h"
#include "support/checks.h"

namespace histkeeper::test {

// Stands still until it is moved, or until someone sleeps.
class FakeClock : public Clock {
 public:
  Instant now() const override { return kMonday + uptime_ + stepped_; }
  Duration uptime() const override { return uptime_; }
  bool sleep(Duration duration, const Stop& /*stop*/) override {
    advance(duration);
    return true;
  }
  void advance(Duration duration) { uptime_ += duration; }
  void step(Duration duration) { stepped_ += duration; }

 private:
  Duration uptime_{};
  Duration stepped_{};
};

// Is no Error, so nothing catches it, and the store stays as a kill would leave it.
struct Crash {};

// It has the integer columns a, b and c, each with ten values from `lowest` on.
struct FakeTable {
  int64_t rows = 10'000;
  int64_t writes = 0;
  int lowest = 0;
  std::string identity;
  std::map<std::string, InstalledHistogram> stored;
  std::map<std::string, InstalledHistogram> in_optimizer;  // as of the last flush
  std::vector<TableName> partitions;

  // Moves a fifth of the rows, and with them every column's values.
  void shift() {
    writes += rows / 5;
    lowest += 10;
  }
  // As a person's ANALYZE would; it is known by its single bucket.
  void analyze(const std::string& column);
};

struct FakeStatement {
  std::string text;
  std::function<double()> work;  // of one call, which takes a microsecond for each
  double calls_per_second = 5;
  std::function<double()> rows = [] { return 1; };
  Usage totals;
  double owed_calls = 0;
};

// A server in memory, with MariaDB's need for a flush.
struct FakeEngine {
  FakeTable& table(const std::string& name = "t") { return tables[{"app", name}]; }
  int count(const std::string& call) const { return static_cast<int>(std::ranges::count(calls, call)); }
  // Has the application call its statements for so long.
  void serve(Duration duration);
  bool optimizer_has(const std::string& column, const std::string& name = "t") {
    return table(name).in_optimizer.contains(column);
  }
  // The engine must outlive the connections.
  Connector connector();

  std::map<TableName, FakeTable> tables;
  StatisticsTraits traits{.needs_flush = true};
  bool tables_in_use = false;  // so that flushes give way
  bool has_other_leader = false;
  std::map<std::string, FakeStatement> statements;  // by digest
  std::string statements_epoch;
  std::optional<Blindness> blindness;
  std::string misread_column;                                 // the optimizer expects no rows for it
  std::optional<std::map<TableName, std::string>> published;  // digests; nothing without a stats schema
  // Such as "poll", "sample t" and "load t.a". A call that changes something is followed by "done".
  Strings calls;
  // Sees each of those in turn, and may throw.
  std::function<void(const std::string&)> intercept = [](const std::string&) {};
};

}  // namespace histkeeper::test
