#pragma once

#include <string>
#include <vector>

#include "base/endpoint.h"
#include "base/error.h"
#include "base/interface.h"

namespace histkeeper {

// Where a server's histograms come from. All but the family is empty where they are copied along with its files.
struct Lineage {
  std::string id;
  std::string
      sources;  // of a read-only server: a text that holds the ids of those that it replicates from, between spaces
  std::string cluster;                     // the same on all nodes of one
  Obstacle drops_histograms;               // why it does, and what would help
  std::vector<HostPort> source_addresses;  // that it connects to, by its own names for them
  std::string family;                      // where the files are copied: the same on a primary and its standbys

  bool follows(const Lineage& other) const {
    return !other.id.empty() &&
           ((other.id != id && (" " + sources + " ").find(" " + other.id + " ") != std::string::npos) ||
            (!cluster.empty() && cluster == other.cluster));
  }
  bool operator==(const Lineage&) const = default;
};

// Whether histkeeper may write to a server, and whether this daemon is the one to do it.
class Role : public Interface {
 public:
  // Why nothing may be written right now.
  virtual Obstacle read_only_reason() = 0;
  // Throws that reason as a Busy error. For just before a write, since a poll is older than the work that follows it.
  void require_writable();
  // Takes, or confirms, a named lock that lasts as long as the connection.
  virtual bool try_lead(const std::string& name) = 0;
  // A text that changes when the server restarts, or recovers from a crash.
  virtual std::string incarnation() = 0;
  // The last statement that this connection has sent, without its values. Empty if it was only waiting to send one.
  virtual std::string last_statement() const = 0;
  virtual Lineage lineage(bool /*read_only*/) { return {}; }
  // Where its replicas may be, with port 0 where it does not know that. Nothing if this account may not see them.
  virtual std::optional<std::vector<HostPort>> connected_replicas() { return std::nullopt; }
};

}  // namespace histkeeper
