// What the rest of histkeeper asks of a database server, whatever its engine. One thread uses a Server at a time.
// Calls throw ServerError; after one that ends the connection, connect anew.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "collectors/connection.h"
#include "collectors/sample_buffer.h"
#include "stats/histogram.h"

namespace histkeeper {

// Where a foreign table's rows live.
struct RemoteTable {
  HostPort address;
  std::string database;
  TableName name;
};

// Marks are opaque: only a change in one means something.
struct Reading {
  TableName name;
  bool counted = true;
  int64_t writes = 0;        // rows inserted, updated and deleted since the counter last started
  std::string identity;      // changes with TRUNCATE, a rebuild, or another set of partitions
  std::string restart_mark;  // changes when the counter restarts, or with any write where there is no counter
  std::string catalog_mark;  // changes with the table's definition or histograms
  std::shared_ptr<const RemoteTable> remote;
};

struct Poll {
  std::string engine;
  std::string version;
  std::string read_only;  // why nothing may be written; empty when it may
  Instant started_at;
  bool counters_survive_restart = false;
  // Counters that restart by themselves at a tenth of the table. `server_writes` then bounds what they lose.
  bool lossy_counters = false;
  int64_t server_writes = 0;
  int active_statements = 0;
  bool foreign_analyze = false;  // someone else ran ANALYZE, on tables unknown
  std::string counters_problem;
  std::vector<Reading> tables;
};

using Columns = std::vector<const Column*>;

struct SampleRequest {
  enum class Part : uint8_t { All, Head, After };

  int rows = 30'000;
  int blocks = 200;
  uint64_t seed = 0;
  Part part = Part::All;
  long double after_key = 0;  // Part::After takes the rows above this position of the leading key column
  double recent_rows = 0;     // about how many rows may be new; with Part::After, how many lie above the key
};

// The table cannot be sampled without bias; the text says why.
class NotSampleable : public Error {
 public:
  using Error::Error;
};

// ... because the server's row count is far off.
class StaleRowCount : public NotSampleable {
 public:
  StaleRowCount() : NotSampleable("the server's row count is far too low") {}
};

struct InstalledHistogram {
  Histogram histogram;
  std::string engine_form;  // lets `load` put back exactly this
  bool auto_update = false;
};

// An engine form is a JSON object whose key "engine" names the one engine that can load it.
bool is_engine_form_of(const std::string& engine_form, std::string_view engine);

struct LoadOptions {
  bool replicate = true;
  int buckets = 256;
  double table_rows = 0;
};

// A predicate on one column, with canonical values.
struct Condition {
  enum class Kind : uint8_t { In, Between, AtLeast, IsNull };
  Kind kind = Kind::In;
  Strings values;
};

struct Right {
  std::string purpose;
  bool granted = false;
  std::string remedy;  // SQL for an administrator
};

class Server {
 public:
  Server() = default;
  Server(const Server&) = delete;
  Server& operator=(const Server&) = delete;
  virtual ~Server() = default;

  virtual Connection& connection() = 0;

  // A fixed number of queries, however many tables there are.
  virtual Poll poll() = 0;
  // The part of `Poll::server_writes` that this connection has caused since the last call.
  virtual int64_t take_own_writes() { return 0; }
  // Rows written by the largest open transaction, where counters move before the commit.
  virtual int64_t uncommitted_rows() { return 0; }
  // Why nothing may be written right now; empty when it may.
  virtual std::string read_only_reason() = 0;
  // Throws that reason as a Busy error. For just before a write, since a poll is older than the work that follows it.
  void require_writable();
  // Takes, or confirms, a named lock that lasts as long as the connection.
  virtual bool try_lead(const std::string& name) = 0;

  virtual TableInfo describe(const TableName& name) = 0;
  // Just the columns, as they are now.
  virtual std::vector<Column> columns_now(const TableName& name) = 0;
  // For each column that has a histogram, a text that changes with it.
  virtual std::map<std::string, std::string> histogram_marks(const TableInfo& table) = 0;
  virtual std::optional<InstalledHistogram> read_histogram(const TableInfo& table, const Column& column) = 0;
  // Rows changed since anyone's last ANALYZE, where the server knows.
  virtual std::optional<int64_t> changes_since_analyze(const TableInfo& /*table*/) { return std::nullopt; }

  // Throws NotSampleable.
  virtual SampleBuffer sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) = 0;
  // Reads every row, to draw about `rows` of them at random: for a table that `sample` refuses. Throws NotSampleable.
  virtual SampleBuffer scan(const TableInfo& table, const Columns& columns, int rows) = 0;
  // Whether a sample shows the values of this column as its histogram has them.
  virtual bool is_comparable(const Column& /*column*/, const Cells& /*sampled*/) { return true; }
  // The ranker uses this Server, and must not outlive it.
  virtual Ranker ranker(const Column& column) = 0;
  // The smallest and largest value, where an index has them at hand.
  virtual Strings extremes(const TableInfo& /*table*/, const Column& /*column*/) { return {}; }
  // Reads a histogram as MySQL itself writes it.
  virtual Histogram import_histogram(const Json& json, const Column& column) {
    return histogram_from_json(json, &column.type);
  }

  // Why refreshes cannot be sampled here, or histograms not be loaded at all; empty when they can.
  virtual std::string sampling_obstacle() const = 0;
  virtual std::string loading_obstacle() const = 0;
  // Whether the server may replace a loaded histogram by itself.
  virtual bool overwrites_histograms() const { return false; }
  virtual void load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                    const LoadOptions& options) = 0;
  virtual void unload(const TableInfo& table, const Column& column, const LoadOptions& options) = 0;
  // Runs the server's own ANALYZE. Returns the error of each column that it refused.
  virtual std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                                     const LoadOptions& options) = 0;
  // Whether a new histogram sets the table's row count back to its last saved value, and postpones the server's own
  // recount. `recount` makes up for that.
  virtual bool needs_recount(const TableInfo& /*table*/) const { return false; }
  virtual void recount(const TableInfo& /*table*/, const LoadOptions& /*options*/) {}
  virtual double row_count(const TableName& name) { return describe(name).rows; }
  // Whether `flush` is needed before the optimizer sees what was loaded, here or on the primary.
  virtual bool needs_flush() const { return false; }
  // Returns false when other clients are in the way.
  virtual bool flush(const TableName& /*table*/) { return true; }

  // The share of the table's rows that the optimizer expects for each condition.
  virtual std::vector<double> explain(const TableInfo& table, const Column& column,
                                      const std::vector<Condition>& conditions) = 0;
  // The true shares, from one scan of the table.
  std::vector<double> count(const TableInfo& table, const Column& column, const std::vector<Condition>& conditions);

  // Tests, without changing anything, the rights needed to watch and, if listed in `refreshed`, to refresh tables.
  virtual std::vector<Right> rights(const std::vector<TableName>& watched, const std::vector<TableName>& refreshed,
                                    bool publish) = 0;

 protected:
  // SQL for a canonical value of the column.
  virtual std::string constant(const Column& column, const std::string& value) = 0;
  std::string condition_sql(const Column& column, const Condition& condition);
};

std::unique_ptr<Server> connect_server(const ServerOptions& options, const Stop& stop);

}  // namespace histkeeper
