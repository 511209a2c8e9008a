#pragma once

#include <functional>
#include <map>

#include "base/interface.h"
#include "base/time.h"
#include "stats/compare/optimizer_model.h"
#include "stats/construction/sample.h"
#include "stats/histogram_json.h"
#include "stats/table.h"

namespace histkeeper {

struct InstalledHistogram {
  Histogram histogram;
  std::string engine_form;  // lets `load` put back exactly this
  bool auto_update = false;
};

// An engine form is a JSON object whose key "engine" names the one engine that can load it.
inline bool is_engine_form_of(const std::string& engine_form, std::string_view engine) {
  return !engine_form.empty() && Json::parse(engine_form).at("engine").text() == engine;
}

// For how long a change may hold up other clients, on a table that is never free.
struct Stall {
  Duration allowed{};
  // A rollback need not give way to the slow calls that it is to end, although other clients then wait for those.
  Duration slow_call{};  // how long one of them takes
  bool is_rollback = false;
};

struct FlushOptions {
  double most_scanned_bytes = 0;
  Stall stall;
};

struct LoadOptions {
  bool replicate = true;
  int buckets = 256;
  double table_rows = 0;
  bool whole_table = false;         // `analyze` is to build the derived statistics too
  bool only_named_columns = false;  // `analyze` is to leave all else alone, even if it is given every column
  bool follows_refusal = false;     // `analyze` is asked because the server has refused to load the columns' histograms
  bool may_take_small_sample = false;  // `analyze` may give up precision, where a long one could hold others up
  // `analyze` takes the place of loads that would cost more. It is to read every row, and replicas are to repeat it.
  bool replaces_loads = false;
  // `analyze` is to read so many times its usual sample, as far as that stays within so many bytes.
  int sample_factor = 1;
  double most_scanned_bytes = 0;
  bool must_be_exact = false;  // `load` is to refuse a histogram whose values the server would round
  Stall stall;
};

struct SampledColumn {
  const Column& column;
  const SampleLayout& layout;
  const SortedColumn& sorted;
  const Ranks& storage_order;  // as SampleBuffer gives it
};

// What sets one engine's statistics apart from another's.
struct StatisticsTraits {
  Obstacle loading_obstacle;        // why histograms cannot be loaded
  Obstacle sampling_obstacle;       // why refreshes must be the server's own ANALYZE
  bool analyzes_by_itself = false;  // the server analyzes whole tables when it likes, replacing what was loaded
  bool analyze_is_final = false;    // what its ANALYZE makes is the server's own, and no undo takes it back
  // Its ANALYZE extrapolates a distinct count from a small sample, and can be far too low for good.
  bool underestimates_distinct_values = false;
  bool expects_statistics = false;    // the planner is never better off without a column's statistics
  bool loads_skipped_columns = true;  // a column that has come to be skipped can still be given its earlier histogram
  bool needs_flush = false;           // the optimizer sees what was loaded, here or on the primary, only after `flush`
  double own_resolution = 0;          // the share of the rows within which its own histograms say nothing
  bool prefers_indexes = false;       // a column that leads an index is estimated without its histogram
  bool analyze_reads_all = false;     // its own ANALYZE reads every row, and so costs more than a scan
  bool rereads_at_each_load = false;  // each load makes it read all of the table's histograms again
  // It cannot load every histogram that its own ANALYZE makes, but that ANALYZE can rebuild a single column.
  bool refuses_own_histograms = false;
  OptimizerModel optimizer;

  // It loads nothing, but a histogram that its ANALYZE has added can be removed again.
  bool can_only_add_and_remove() const { return loading_obstacle && refuses_own_histograms; }
  // It loads nothing, and a column must not be left without statistics.
  bool has_no_way_back() const { return loading_obstacle && expects_statistics; }
};

// Reads and changes the histograms that the optimizer has. Only keeper/install changes any.
class Statistics : public Interface {
 public:
  virtual StatisticsTraits traits() const = 0;
  // For each column that has a histogram, a text that changes with it.
  virtual std::map<std::string, std::string> fingerprints(const TableInfo& table) = 0;
  virtual std::optional<InstalledHistogram> read(const TableInfo& table, const Column& column) = 0;
  // Reads a histogram as MySQL itself writes it.
  virtual Histogram import(const Json& json, const Column& column) { return histogram_from_json(json, &column.type); }

  // What `load` is to install for a histogram, where the optimizer wants more than that holds; otherwise empty.
  virtual std::string engine_form(const SampledColumn& /*sampled*/, const Histogram& /*histogram*/) { return ""; }
  // Returns why the server does not take this histogram, in which case nothing has changed.
  virtual Obstacle load(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                        const LoadOptions& options) = 0;
  // Whether the column's histogram is what `load` makes of this one.
  virtual bool holds(const TableInfo& table, const Column& column, const InstalledHistogram& histogram,
                     const LoadOptions& options) = 0;
  virtual void unload(const TableInfo& table, const Column& column, const LoadOptions& options) = 0;
  // Whether a histogram that was read says by itself that histkeeper has made it. Not every engine has room for that.
  virtual bool is_signed(const InstalledHistogram& /*histogram*/) const { return false; }
  // The changes that `work` makes to one table hold up other clients at most once.
  virtual void together(const std::function<void()>& work) { work(); }
  // How long this connection has waited in all for a moment at which a change holds nobody up.
  virtual Duration time_waited() const { return {}; }
  // After a table's loads, makes prepared statements plan anew. It changes no statistic.
  virtual void replan(const TableInfo& /*table*/) {}
  // Runs the server's own ANALYZE. Returns the error of each column that it refused.
  virtual std::map<std::string, std::string> analyze(const TableInfo& table, const Columns& columns,
                                                     const LoadOptions& options) = 0;
  // The other tables that `analyze` reaches.
  virtual std::vector<TableName> analyzed_along(const TableInfo& /*table*/) { return {}; }
  // Returns false when other clients stay in the way.
  virtual bool flush(const TableName& /*table*/, const FlushOptions& /*options*/) { return true; }
  // The server's own long work that keeps the table's statistics from being changed, with the way out.
  virtual Obstacle holder(const TableName& /*table*/) { return std::nullopt; }
  // Why a histogram that was loaded now could not be taken back.
  virtual Obstacle withdrawal_obstacle(const TableName& /*table*/, const FlushOptions& /*options*/) {
    return std::nullopt;
  }
  // What this connection has done without, so that its statements take few of the server's digests.
  virtual Obstacle digest_shortage() const { return std::nullopt; }
  // What an administrator can run when a withdrawal is blocked. `columns` still have the histograms that are to go.
  virtual std::string unblocking_sql(const TableName& table, const Strings& columns) = 0;
  // SQL after which each ANALYZE of the columns takes so many times the usual sample. Empty if the server has none.
  virtual std::string larger_sample_sql(const TableName& /*table*/, const Strings& /*columns*/, int /*sample_factor*/) {
    return "";
  }
  // Whole sentences on which job or setting keeps replacing the histograms of these columns, and how to stop it.
  // Without columns, they are about the table's other statistics.
  virtual std::string recurrence_advice(const TableName& table, const Strings& columns, bool auto_update) = 0;
};

}  // namespace histkeeper
