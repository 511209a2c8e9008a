#pragma once

#include "keeper/sight/sight.h"
#include "store/records.h"

namespace histkeeper {

// Follows the guard's sight from reading to reading. Pure.
//
// The server's totals stand in until statements have run between two readings. From then on only those count, with a
// half-life of an hour, since the totals have calls that no daemon was there to see.
class SightKeeper {
 public:
  struct Statement {
    Obstacle gap;
    double total_seconds = 0;
    double new_seconds = 0;
  };

  // `is_first` unless the last reading came through the same connection.
  void follow(const std::vector<Statement>& statements, const std::vector<Unseen>& unseen, bool is_first, Instant now);
  const Sight& sight() const { return recent_.guarded_percent() ? recent_ : totals_; }
  // Whether the server has counted any call for no statement.
  bool has_missed_calls() const { return !unseen_seconds_.empty(); }

 private:
  Sight totals_;
  Sight recent_;
  std::map<std::string, double> unseen_seconds_;  // by cause
  Instant read_at_;
};

// Puts into a server's state what the guard sees of it.
void on_sight_known(ServerState& server, const std::optional<Blindness>& blindness, const Sight& sight);

}  // namespace histkeeper
