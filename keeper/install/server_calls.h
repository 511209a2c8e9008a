// The calls by which the installer changes one table's statistics on the server. Each is noted in the store while it is
// in flight, so that a crash can be traced to it. None loads or builds the histogram of a barred column.
#pragma once

#include "keeper/install/journal.h"

namespace histkeeper {

class ServerCalls {
 public:
  ServerCalls(TableRecord& record, Purpose purpose) : record_(record), purpose_(purpose) {}

  // The table's options, as the purpose narrows them.
  LoadOptions options() const;

  // Returns why the server does not take the histogram.
  Obstacle load(const Column& column, const InstalledHistogram& histogram, const LoadOptions& options);
  void remove(const Column& column);
  // Returns the error of each column that the server's own ANALYZE has refused.
  std::map<std::string, std::string> analyze(const Columns& columns, const LoadOptions& options);

  // Returns whether the storage engine has counted anew.
  bool recount();
  // Stores the figures of an index, or the row count.
  void store_figures(const StatisticId& id, const Figures& figures);

 private:
  Server& server() const { return record_.context().server; }
  void require_unbarred(const Columns& columns);
  void ask(const std::string& activity, const Columns& columns, const std::function<void()>& change);

  TableRecord& record_;
  Purpose purpose_;
};

}  // namespace histkeeper
