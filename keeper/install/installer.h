// The one way in which a server's statistics change, for a refresh, the guard, a trial, a restore, a cluster's copy and
// an uninstall alike: journal, install, read back, and make the optimizer reread.
#pragma once

#include "keeper/install/journal.h"
#include "keeper/install/server_calls.h"

namespace histkeeper {

struct Change {
  // What happens if the server does not take the histogram.
  enum class IfRefused : uint8_t {
    Fail,
    Report,   // the caller decides
    Rebuild,  // by the server's own ANALYZE, with as many buckets; also if the server would round its values
    Remove,
  };

  const Column* column;
  std::optional<InstalledHistogram> histogram;  // nothing to remove the column's
  Remark reason;
  int64_t version = 0;    // that the histogram is, where it is to make no new one
  double table_rows = 0;  // that it was made for, if not the table's
  IfRefused if_refused = IfRefused::Fail;
  bool is_experiment = false;  // what the column has now may have to be put back
};

// By column, why the server has not taken its histogram.
using Refusals = std::map<std::string, std::string>;

struct AnalyzeOptions {
  bool whole_table = false;
  int buckets = 0;              // 0 for the policy's
  bool replaces_loads = false;  // as in LoadOptions
  int sample_factor = 1;        // likewise
};

class Installer {
 public:
  // `cause` stays with the table if the work is cut short.
  Installer(TableRecord& record, Purpose purpose, Origin origin, const Remark& reason, Cause cause = {});

  Refresh& log() { return log_; }
  // Adds to the row in the history.
  void explain(const Remark& detail);

  // Runs `work`, which calls the steps below for so many columns, and keeps a row in the history for it. The row is
  // stored first, so that a crash is noticed. It is closed after `conclude` has taken the outcome into the table's
  // state. An error is recorded and thrown. A trial calls the steps by themselves, and so leaves no row.
  void run(size_t columns, const std::function<void()>& work, const std::function<void(RefreshOutcome)>& conclude);
  // Likewise, where the work is only to install these. Returns whether none has failed.
  bool run(const std::vector<Change>& changes);

  // Runs a step for one column. An error that concerns only that column is noted, and holds up no other.
  void for_column(const Column& column, const std::function<void()>& step);

  // In a trial, that error is thrown instead, and this names the column.
  const std::string& failed_column() const { return failed_column_; }

  // A rollback or an uninstall leaves out a column that someone else has changed since the record was inspected.
  // A trial or an experiment does not touch a histogram that the server would not load back, and a refresh does not
  // remove one.
  Refusals install(std::vector<Change> changes);
  // Has the server's own ANALYZE make the histograms.
  void analyze(const Columns& columns, const AnalyzeOptions& wanted = {});
  // Journals that an ANALYZE of the table's parent is about to renew its histograms too.
  void expect_analyze();

  // These two return whether they have changed anything. They leave a figure alone that someone has fixed.
  bool store_row_count(double rows);
  // Has the storage engine count anew, which is for good. It does not while that would undo what the guard has put
  // back.
  bool recount();

  // Changes those cells of an index or of the row count that have something else. Returns whether there was one.
  bool store_figures(const StatisticId& id, const Figures& figures);
  // Gives the cells that are still histkeeper's what others had there. Returns whether there was one.
  bool put_figures_back(IndexState& state);

  // Gives those of the statistics that still have a trial's value what they had before.
  void end_trial(const std::set<StatisticId>& statistics);

  // These may be called only inside QueryRunner::privately, on an engine that can hide changes. Their changes end with
  // that call or with a crash, and so need no journal.
  void try_privately(const std::vector<Change>& changes, const Columns& analyzed,
                     std::optional<double> rows = std::nullopt);

  // Runs `work`, which may analyze the table in a transaction that is rolled back. Such an ANALYZE still changes the
  // row count for all sessions, so the earlier count is put back afterwards.
  void keeping_row_count(const std::function<void()>& work);

  // The last step, after `run`. Returns why it has to be tried again later, if it has.
  std::optional<ServerError> flush();

 private:
  JournalEntry entry_for(const Column& column, Operation operation, const Remark& reason) const;
  // An ANALYZE needs this entry, because it renews the stored row count too.
  JournalEntry row_count_entry(const Figures& earlier) const;
  // Adopts what someone else has changed since the record was inspected, and returns those columns.
  Columns catch_up();
  void apply(std::vector<JournalEntry> entries, const std::function<void(Confirmed&)>& change_server);
  Refusals put_all(std::vector<Change> changes);
  Obstacle put(const Change& change);
  Obstacle prove_way_back(const Change& change, Confirmed& confirmed);
  bool replace_figures(const StatisticId& id, const Figures& figures, bool is_tried);
  void end_trial_of_histograms(const Strings& columns);
  void end_trial_of_figures(const JournalEntry& entry);
  Columns redefined(const std::vector<Change>& changes) const;
  void fail_column(const Column& column, const Error& error);

  TableRecord& record_;
  const JobContext& context_;
  Purpose purpose_;
  ServerCalls calls_;
  Cause cause_;
  Refresh log_;

  std::vector<Remark> errors_;
  std::string failed_column_;
};

}  // namespace histkeeper
