#pragma once

#include <memory>

#include "daemon/manual_session.h"
#include "daemon/trial/search.h"

namespace histkeeper {

// A new histogram for one column, or none in place of one.
struct TrialCandidate {
  std::shared_ptr<const TableInfo> table;
  const Column* column = nullptr;
  LoadOptions options;
  bool native = false;  // the server's own ANALYZE is to make it
  std::optional<InstalledHistogram> proposed;
  std::optional<InstalledHistogram> original;
  double measured_error = 0;

  std::string text() const { return table->name.text() + "." + column->name; }
};

// Puts candidates before the optimizer for a while, without making versions of them. Where other clients would see
// that, the store first marks the columns as on trial, and `undo_trial` takes them back.
class Stage {
 public:
  Stage(ManualSession& session, const std::vector<TrialCandidate>& candidates);

  // Runs `work` while of the `relevant` candidates just those in `installed` are in place.
  void with(const Choice& relevant, const Choice& installed, const std::function<void()>& work);

 private:
  void put(const TrialCandidate& candidate, const std::optional<InstalledHistogram>& histogram);
  void reread(const TrialCandidate& candidate);

  const Watch& watch_;
  Server& server_;
  const std::vector<TrialCandidate>& candidates_;
  Choice installed_;
  std::set<TableName> counted_;
};

// Gives each column that is on trial what the store says it has, over a connection of its own. The caller holds the
// server's lock. Returns how many there were.
size_t undo_trial(const Config& config, const ServerConfig& settings, Store& store, const Stop& stop,
                  const WatchOptions& options);

bool has_columns_on_trial(Store& store, const std::string& server);

// A file that exists beside the store while a column may be on trial, so that any command can tell at no cost.
std::string trial_marker(const Config& config);
// Removes it if none is.
void clear_trial_marker(const Config& config, Store& store);

}  // namespace histkeeper
