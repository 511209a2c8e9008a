#pragma once

#include "keeper/publish/mirror.h"
#include "keeper/session/server_session.h"

namespace histkeeper {

// Keeps a server's own stats schema current, where histkeeper may write to it. A failure is reported and tried again
// later, and holds up no refresh; only one that ends the connection is thrown.
class LocalPublishing {
 public:
  explicit LocalPublishing(ServerSession& session) : session_(session) {}

  void publish(const TableState& table);
  void publish_all();
  // Publishes the alerts that changed after the last cycle.
  void publish_alerts();
  // Forgets what the schema has, as after a new configuration.
  void reset() { mirror_.reset(); }

 private:
  // Returns whether `write` ran to its end.
  bool with_mirror(const std::function<void(Mirror&)>& write);

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  std::unique_ptr<Mirror> mirror_;
  int64_t connection_ = 0;  // that the mirror was made for
  Instant next_try_;
};

}  // namespace histkeeper
