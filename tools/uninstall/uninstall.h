#pragma once

#include "keeper/install/undo.h"
#include "keeper/session/watch.h"

namespace histkeeper {

struct Uninstallation {
  std::string server;
  std::vector<std::pair<TableName, Undo>> tables;
  Strings notes;     // on the stats schema, the hub, and what stays
  Strings problems;  // another run may get past them
  std::string admin_sql;

  // Whether all was looked at, and nothing of histkeeper's remains.
  bool is_complete() const;
};

// Whether a configured server's stats schema has a history, from which an uninstall can work without a store.
bool has_published_history(const Config& config, const Stop& stop, const WatchOptions& options);

// Takes back what histkeeper has done to the configured servers, primaries first, and removes their rows from the hub.
// Unless `options.dry_run` is set, it refuses beside a daemon. With that set, it changes nothing on any server, and
// `store` should be a scratch copy. It can be run again after any failure.
std::vector<Uninstallation> uninstall(const Config& config, Store& store, const Stop& stop,
                                      const WatchOptions& options);

}  // namespace histkeeper
