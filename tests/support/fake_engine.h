#pragma once

#include <cmath>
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

using FakeHistograms = std::map<std::string, InstalledHistogram>;

// The index k, on the column a. Its figures are rows per key.
struct FakeIndex {
  double truth = 500;
  double by_recount = 10;  // what the storage engine comes to
  double counted = 10;
  std::string stored;  // on MySQL, empty stands for what was counted
  double in_optimizer = 10;
  int64_t writes_at_reading = 0;
  bool is_hidden = false;
  std::string others_stored;  // what an uninstall has to leave

  double figure() const { return stored.empty() ? counted : std::stod(stored); }
};

// Its integer columns each have ten values from `lowest` on.
struct FakeTable {
  int64_t rows = 10'000;
  int64_t writes = 0;
  int lowest = 0;
  std::string identity;
  std::vector<Column> columns = {integer_column("a"), integer_column("b"), integer_column("c")};
  FakeHistograms stored;
  FakeHistograms in_optimizer;           // as of the last flush
  std::optional<std::string> row_count;  // the stored figure
  double counted_rows = 10'000;          // by the storage engine
  std::optional<FakeIndex> index;
  Obstacle fixed_by;
  std::vector<TableName> partitions;
  double writes_per_second = 0;

  // What an uninstall has to leave.
  FakeHistograms others_histograms;
  std::optional<std::string> others_row_count;

  std::map<std::string, int> stamps;  // of each histogram's last load
  int changes = 0;                    // to its statistics, which makes each of them unlike the others
  int64_t writes_at_analyze = 0;
  // An ANALYZE with less than this many times the usual sample finds only NULLs in the column b.
  int needed_sample_factor = 1;

  static Column integer_column(const std::string& name) { return {name, {.data_type = DataType::Int}, "int", "int"}; }
  Column& column(const std::string& name) { return *std::ranges::find(columns, name, &Column::name); }

  // Moves a fifth of the rows, and with them every column's values.
  void shift() {
    writes += rows / 5;
    lowest += 10;
  }
  // What ANALYZE does, whoever runs it. Its histogram is known by its single bucket.
  void build_histogram(const std::string& column);
  // Makes it say that all rows are NULL, as an unlucky sample does.
  void miss_values(const std::string& column);
  void count_rows();

  // What other people do.
  void analyze(const std::string& column);
  void analyze_all();
  void analyze_unluckily();
  void drop_histogram(const std::string& column);
  void rename_column(const std::string& from, const std::string& to);
  void retype_column(const std::string& name);
};

struct FakeStatement {
  std::string text;
  std::function<double()> work;  // of one call, which takes a microsecond for each
  double calls_per_second = 5;
  std::function<double()> rows = [] { return 1; };
  std::function<double()> slowness = [] { return 1; };  // a factor on its time
  double cpu_share = 0;                                 // of its time
  bool cut_off = false;
  std::string whole_text;        // of a call, where `text` is cut off
  double time_limit = INFINITY;  // a longer call is cancelled, and shows only while it runs
  Usage totals;
  double longest_seconds = 0;
  double owed_calls = 0;

  double seconds() const { return slowness() * work() / 1e6; }
};

enum class FakeKind : uint8_t {
  MariaDb,   // it needs a flush, and its histograms say who has made them
  MySql,     // it stamps each load, which also sets the row count back
  Postgres,  // it analyzes by itself, and hides a trial
};

// A server in memory. It renews tables by the real engines' own ways.
struct FakeEngine {
  FakeTable& table(const std::string& name = "t") { return tables[{"app", name}]; }
  int count(const std::string& call) const { return static_cast<int>(std::ranges::count(calls, call)); }
  void act_like(FakeKind like);
  void rename_table(const std::string& from, const std::string& to);
  // Has the application call its statements and write, and the server analyze, for so long.
  void serve(Duration duration);
  bool optimizer_has(const std::string& column, const std::string& name = "t") {
    return table(name).in_optimizer.contains(column);
  }
  bool optimizer_misses_values(const std::string& column) {
    return optimizer_has(column) && table().in_optimizer.at(column).histogram.null_share == 1;
  }
  // What the storage engine does at a tenth of the rows, or when it is asked to.
  void recount_index(FakeTable& table) const;
  // The engine must outlive the connections.
  Connector connector();

  std::map<TableName, FakeTable> tables;
  StatisticsTraits traits{.needs_flush = true};
  FakeKind kind = FakeKind::MariaDb;
  bool tables_in_use = false;      // so that flushes give way
  bool can_analyze_in_use = true;  // otherwise nothing could be taken back from a table in use
  Duration flush_wait = 1h;        // that a flush needs on a table in use
  int stalls = 0;                  // flushes that have waited
  int busy_changes = 0;            // so many of the next changes and flushes give way
  int looks_until_recount = 0;     // at the queue, before the storage engine gets to one
  int active_statements = 0;
  int restarts = 0;
  int connections = 0;
  int most_connections = 0;  // that were open at once
  bool has_other_leader = false;
  Obstacle index_obstacle;                          // why no figure of an index can be stored
  std::map<std::string, FakeStatement> statements;  // by digest
  std::string statements_epoch;
  std::optional<Blindness> blindness;
  std::vector<Unseen> unseen;
  Views views;
  Strings refused_columns;                                    // the server loads no histogram of them
  std::string misread_column;                                 // the optimizer expects no rows for it
  std::optional<std::map<TableName, std::string>> published;  // digests; nothing without a stats schema
  std::map<TableName, std::map<std::string, std::string>> notes;
  // Such as "poll", "sample t" and "load t.a". A call that changes something is followed by "done".
  Strings calls;
  // Sees each of those in turn, and may throw.
  std::function<void(const std::string&)> intercept = [](const std::string&) {};
};

}  // namespace histkeeper::test
