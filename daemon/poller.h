#pragma once

#include "daemon/inventory.h"
#include "daemon/watch.h"

namespace histkeeper {

// Owns the connection to a server, and takes each poll into the inventory.
class Poller {
 public:
  // What the last poll said of the server as a whole.
  struct Standing {
    Obstacle passive;  // why this daemon may not refresh here
    bool read_only = false;
    int active_statements = 0;
    bool others_active = true;
    bool follows_node = false;  // it is writable, but another node of its cluster leads
  };

  Poller(const Watch& watch, Inventory& inventory) : watch_(watch), inventory_(inventory) {}

  // False while it backs off from a server that has failed.
  bool is_ready() const { return watch_.now() >= next_connect_; }
  void poll();
  // Closes the connection, if there is one, and opens another that `stop` ends.
  void connect(const Stop& stop);
  // Keeps what histkeeper has written since the poll from counting as the tables' changes.
  void discount_own_writes();
  // For an error that ends the connection: records it, and backs off.
  void fail(const Error& error);
  // A grant may apply only to new connections.
  void reconnect_at_next_poll() { wants_new_connection_ = true; }

  // These hold from a poll until the next, or a failure.
  Server& server() const { return *server_; }
  const Standing& standing() const { return standing_; }
  // Why nothing may be changed on the server.
  Obstacle halt() const;
  const Lineage& lineage() const { return lineage_; }
  // Why it cannot be told which of the configured servers this one replicates from.
  const Obstacle& primary_in_doubt() const { return source_.doubt; }
  // Asks the server at most once after each poll.
  int64_t uncommitted_rows();

  // Tells one connection from the next; 0 for none.
  int64_t connection_number() const { return server_ ? connections_ : 0; }

 private:
  // Finds the configured server that this one gets its histograms from. Returns whether that is, or may turn out to be,
  // another node of its cluster.
  bool find_primary(bool read_only);
  std::vector<PossibleReplica> possible_replicas() const;
  bool find_source();
  bool find_leading_node();
  void follow_succession(bool read_only, Instant started_at);
  void take_role(const Poll& poll, ServerRole role);

  const Watch& watch_;
  Inventory& inventory_;
  std::string address_ = watch_.settings.address();
  std::unique_ptr<Server> server_;
  Standing standing_;
  Lineage lineage_;
  struct Source {
    std::string basis;  // it is matched anew when this changes
    std::string name;
    Obstacle doubt;
  } source_;
  std::string lineage_basis_;  // it is read anew when this changes
  bool counts_server_writes_ = false;
  bool wants_new_connection_ = false;
  std::optional<int64_t> uncommitted_rows_;
  int64_t connections_ = 0;
  int64_t polls_ = 0;
  int64_t failures_ = 0;
  Instant next_connect_;
};

}  // namespace histkeeper
