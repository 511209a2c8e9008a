#pragma once

#include "daemon/install/journal.h"

namespace histkeeper {

struct Change {
  const Column* column;
  std::optional<InstalledHistogram> histogram;  // nothing to remove the column's
  Remark reason;
  int64_t version = 0;    // that the histogram is, where it is to make no new one
  double table_rows = 0;  // that it was made for, if not the table's
};

// The one way in which histograms reach the optimizer, for refreshes, restores and uninstalls alike:
// journal, apply, record, flush. It keeps the history's row about the work from its start to its end.
class Installer {
 public:
  // `cause` stays with the table if the work is cut short.
  Installer(TableRecord& record, Purpose purpose, Origin origin, const Remark& reason, Cause cause = {});

  Refresh& log() { return log_; }

  // Stores the row as running, so that a crash from here on is noticed; runs `work`, which calls the functions below
  // and goes over so many columns; and closes the row, after `conclude` has taken its outcome into the table's state.
  // An error is recorded and thrown.
  void run(size_t columns, const std::function<void()>& work, const std::function<void(RefreshOutcome)>& conclude);
  // Likewise, where the work is only to install these. Returns whether every one was.
  bool run(const std::vector<Change>& changes);

  // Runs a step for one column. An error that concerns only that column is noted, and holds up no other.
  void for_column(const Column& column, const std::function<void()>& step);
  void install(const std::vector<Change>& changes);
  // Has the server's own ANALYZE make the histograms.
  void analyze(const Columns& columns, bool whole_table = false);

  // For a refresh that has nothing to load; a load does this by itself.
  void store_row_count();

  // The last step, after `run`. Returns why it has to be tried again later, if it has.
  std::optional<ServerError> flush();

 private:
  JournalEntry entry_for(const Column& column, Operation operation, const Remark& reason);
  void apply(std::vector<JournalEntry> entries, const std::function<void(Strings& confirmed)>& change_server);
  void fail_column(const Column& column, const Error& error);
  Columns redefined(const std::vector<Change>& changes) const;

  TableRecord& record_;
  const JobContext& context_;
  Purpose purpose_;
  Cause cause_;
  Refresh log_;

  std::vector<Remark> errors_;
};

// Makes the optimizer reread loaded histograms, if it must. Throws a Busy error when other clients are in the way.
void flush_table(const JobContext& context, TableState& table);

// Has the server count the rows anew.
void recount_rows(TableRecord& record);

}  // namespace histkeeper
