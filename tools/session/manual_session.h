#pragma once

#include "keeper/publish/local.h"
#include "keeper/session/poller.h"

namespace histkeeper {

// A command's own turn at a server. It waits for the daemon to finish its cycle, polls, and keeps the daemon out for as
// long as it lives. Calls throw whatever fails.
class ManualSession : public ServerSession {
 public:
  ManualSession(const std::shared_ptr<const Config>& config, const std::string& server, Store& store, const Stop& stop,
                WatchOptions options);

  std::vector<TableName> table_names();
  const TableState& state(const TableName& table) { return inventory().tables().at(table).state; }
  // Throws unless the server is writable, and not halted.
  void require_changeable();
  // Of a table that this session has inspected, without asking the server again.
  TableRecord record_of(const TableInfo& definition);
  void publish(const TableName& table);

 private:
  std::optional<Descriptor> lock_;
  Poller poller_{*this};
  LocalPublishing publishing_{*this};
};

}  // namespace histkeeper
