#pragma once

#include "keeper/record/table_record.h"
#include "keeper/session/inventory.h"
#include "keeper/session/watch.h"

namespace histkeeper {

// What the last poll said of the server as a whole.
struct Standing {
  Obstacle passive;  // why this daemon may not refresh here
  bool read_only = false;
  int active_statements = 0;
  bool others_active = true;
  bool follows_node = false;  // it is writable, but another node of its cluster leads
  Lineage lineage;
  Obstacle primary_in_doubt;  // why it cannot be told which of the configured servers this one replicates from
};

// The connection to one server, and what is known of that server and its tables. The daemon has one session for each
// server, and a command opens its own. One thread uses it at a time, and holds the server's lock meanwhile.
class ServerSession {
 public:
  ServerSession(const std::shared_ptr<const Config>& config, const std::string& server, Store& store, const Stop& stop,
                WatchOptions options)
      : watch_{config, *config->find_server(server), store, stop, std::move(options)},
        inventory_(store, server, watch_.options.clock) {}
  ServerSession(const ServerSession&) = delete;
  ServerSession& operator=(const ServerSession&) = delete;
  virtual ~ServerSession() = default;

  const Watch& watch() const { return watch_; }
  Inventory& inventory() { return inventory_; }
  // The server's own entry must be the same as before.
  void reconfigure(std::shared_ptr<const Config> config) { watch_.config = std::move(config); }

  // Closes the connection, if there is one, and opens another that `stop` ends.
  void connect(const Stop& stop);
  void disconnect() { server_.reset(); }
  // Some grants apply only to new connections.
  void reconnect_at_next_poll() { wants_new_connection_ = true; }
  // Connects if there is no connection, or if a new one is wanted.
  void begin_poll();
  // Tells one connection from the next; 0 for none.
  int64_t connection_number() const { return server_ ? connections_ : 0; }

  // These hold from a poll until the next, or until the connection ends.
  Server& server() const { return *server_; }
  Standing& standing() { return standing_; }
  const Standing& standing() const { return standing_; }
  // Why nothing may be changed on the server.
  Obstacle halt();

  JobContext job_context(const Policy& policy);
  // Decides anew what the table needs, and keeps the decision in its state.
  Decision replan(Tracked& table) const;
  // Inspects a table, runs `work` on it, and saves what has come of that even if it throws.
  // Throws a Busy error if a running command holds the table.
  void work_on(const TableName& table, const std::function<void(TableRecord&)>& work, const Stall& stall = {});
  // Whether a command other than this session's holds the table.
  bool is_held_by_other(const TableState& table) const {
    return table.held_by != command_number() && watch_.store.is_command_running(table.held_by);
  }

 protected:
  // 0 unless this is a command that holds tables.
  virtual int64_t command_number() const { return 0; }
  // Runs one step on a table. A command gets its turn here.
  virtual void run_step(const TableName& /*table*/, const std::function<void()>& step) { step(); }

 private:
  std::vector<PossibleReplica> possible_replicas() const;

  Watch watch_;
  Inventory inventory_;
  std::unique_ptr<Server> server_;
  Standing standing_;
  bool wants_new_connection_ = false;
  int64_t connections_ = 0;
};

}  // namespace histkeeper
