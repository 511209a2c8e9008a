#pragma once

#include "daemon/publish/local.h"
#include "daemon/refresh/table_record.h"

namespace histkeeper {

// A command's own turn at a server. It waits for the daemon to finish its cycle, polls, and keeps the daemon out for as
// long as it lives. Calls throw whatever fails.
class ManualSession {
 public:
  ManualSession(const std::shared_ptr<const Config>& config, const std::string& server, Store& store, const Stop& stop,
                WatchOptions options);

  const Watch& watch() const { return watch_; }
  Inventory& inventory() { return inventory_; }
  Poller& poller() { return poller_; }
  std::vector<TableName> table_names();
  const TableState& state(const TableName& table) { return inventory_.tables().at(table).state; }

  // Throws unless the server is writable, and not halted.
  void require_changeable();
  // Inspects the table, runs `work` on it, and saves what has come of that even if it throws.
  void work_on(const TableName& table, const std::function<void(TableRecord&)>& work);
  // Of a table that this session has inspected, without asking the server again.
  TableRecord record_of(const TableInfo& definition);
  void publish(const TableName& table);

 private:
  RefreshSlots slots_{1};
  Watch watch_;
  std::optional<Descriptor> lock_;
  Inventory inventory_;
  Poller poller_{watch_, inventory_};
  LocalPublishing publishing_{watch_, inventory_, poller_};
};

}  // namespace histkeeper
