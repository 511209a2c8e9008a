#pragma once

#include "keeper/publish/local.h"
#include "keeper/session/poller.h"

namespace histkeeper {

// A command's session with a server. Only one process works on a server at a time, so the command waits for its turn,
// and then polls. It keeps the turn, and with that the daemon out, until it calls `end_turn`. From then on each step
// takes a turn of its own. Calls throw whatever fails.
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

  // Saves the inventory, and lets the daemon go on.
  void end_turn();
  // Waits for the turn unless it has it, and rereads what others have saved meanwhile.
  void take_turn(const Stop& stop);
  // Runs `work` in a turn, which it takes and ends unless it has one already.
  void in_turn(const Stop& stop, const std::function<void()>& work);
  // Runs `work` while the daemon and other commands leave the statistics of these tables alone. It first waits until no
  // other command holds any of them.
  void holding(const std::vector<TableName>& tables, const std::function<void()>& work);

 protected:
  int64_t command_number() const override { return command_.first; }
  void run_step(const TableName& table, const std::function<void()>& step) override;

 private:
  // The command has its turn on the server before and after the wait, but not during it.
  void wait_until_free(const std::vector<TableName>& tables);
  void set_holder(const std::vector<TableName>& tables, int64_t command);

  std::optional<Descriptor> turn_;
  std::pair<int64_t, Descriptor> command_;  // its number, and the lock that shows it to be running
  Poller poller_{*this};
  LocalPublishing publishing_{*this};
};

}  // namespace histkeeper
