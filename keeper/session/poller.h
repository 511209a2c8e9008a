#pragma once

#include "keeper/session/server_session.h"

namespace histkeeper {

// Polls a session's server, and takes each poll into its inventory and its standing.
class Poller {
 public:
  explicit Poller(ServerSession& session) : session_(session) {}

  // False while it backs off from a server that has failed.
  bool is_ready() const { return watch_.now() >= next_connect_; }
  void poll();
  // Keeps what histkeeper has written since the poll from counting as the tables' changes.
  void discount_own_writes();
  // Records an error that has ended the connection, and backs off.
  void fail(const Error& error);
  // Asks the server at most once after each poll.
  int64_t uncommitted_rows();

 private:
  // Finds the configured server that this one gets its histograms from. Returns whether that is, or may turn out to be,
  // another node of its cluster.
  bool find_primary(bool read_only);

  bool find_source();
  bool find_leading_node();
  void follow_succession(bool read_only, Instant started_at);
  void take_role(const Poll& poll, ServerRole role);

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  Standing& standing_ = session_.standing();
  std::string address_ = watch_.settings.address();
  struct Source {
    std::string basis;  // it is matched anew when this changes
    std::string name;
    Obstacle doubt;
  } source_;
  std::string lineage_basis_;  // it is read anew when this changes
  bool counts_server_writes_ = false;
  std::optional<int64_t> uncommitted_rows_;
  int64_t polls_ = 0;
  int64_t failures_ = 0;
  Instant next_connect_;
};

}  // namespace histkeeper
