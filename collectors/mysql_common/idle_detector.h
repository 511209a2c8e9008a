#pragma once

#include <string>
#include <utility>

#include "base/time.h"

namespace histkeeper {

// Tells when InnoDB's counters cannot have moved since they were read. Reading them opens every table that the server
// has closed, which takes it long where it has more tables than `table_definition_cache`.
class IdleDetector {
 public:
  // `activity` changes with every write, DDL or ANALYZE on the server. If this returns true, the caller reads.
  bool needs_reading(const std::string& activity, Instant now) {
    if (std::exchange(activity_, activity) != activity) moved_at_ = read_at_ = now;
    if (read_at_ >= moved_at_ + kSettling) return false;
    read_at_ = now;
    return true;
  }

 private:
  // InnoDB may restart a counter 10 s after the last write.
  static constexpr Duration kSettling = std::chrono::seconds(12);

  std::string activity_;
  Instant moved_at_;
  Instant read_at_;
};

}  // namespace histkeeper
