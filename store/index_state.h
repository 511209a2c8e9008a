// What histkeeper knows of one index's rows per key, or of a table's row count. It changes only through
// keeper/plan/index_transitions.h.
#pragma once

#include <optional>
#include <vector>

#include "base/error.h"
#include "base/time.h"
#include "stats/keys/figures.h"
#include "stats/keys/rows_per_key.h"
#include "store/custody.h"

namespace histkeeper {

// The first few columns of an index. Its figures are rows per key.
struct KeyPrefix {
  std::string columns;
  double believed = 0;   // by the optimizer; 0 if it has no figure
  double installed = 0;  // by histkeeper; 0 for none
  std::optional<RowsPerKey> truth;
  // Where a trial has chosen `installed` for the keys that the workload looks up: the true average then. Otherwise 0.
  double suited_at = 0;

  // Such a figure stands in for the truth, until that has moved far.
  bool is_suited() const {
    return suited_at > 0 && installed > 0 && truth && factor_between(truth->estimate, suited_at) < kFarOff;
  }
  std::optional<RowsPerKey> aim() const { return is_suited() ? RowsPerKey::about(installed) : truth; }
  double likely_error() const { return truth && believed > 0 ? aim()->likely_error(believed) : 1; }
  double sure_error() const { return truth && believed > 0 ? aim()->sure_error(believed) : 1; }
  bool operator==(const KeyPrefix&) const = default;
};

struct KeyPrefixes {
  std::vector<KeyPrefix> items;  // the shortest first

  // The one that is surely furthest off. There must be one.
  const KeyPrefix& worst() const;
  std::string serialize() const;
  static KeyPrefixes deserialize(const std::string& stored);
  bool operator==(const KeyPrefixes&) const = default;
};

// A stored row count is kept like an index with one cell, which has this name.
constexpr const char* kRowCountCell = "rows";

struct IndexState {
  struct Measurement {
    Instant at;
    int64_t table_changes = 0;  // their total then
    Obstacle obstacle;
    bool operator==(const Measurement&) const = default;
  };

  // What the guard needs to know of the last change.
  struct Review {
    int64_t earlier_period = 0;  // what a recount or someone else has replaced; 0 after a correction
    Figures earlier;             // what a rollback goes back to
    Figures suspect;             // what the guard puts back

    bool operator==(const Review&) const = default;
  };

  int64_t table_id = 0;
  std::string name;  // empty for the table's row count, which is like a prefix of no columns
  std::string signature;
  KeyPrefixes prefixes;
  Measurement measurement;

  std::string server_fingerprint;  // of all its stored figures
  Figures ours;                    // the cells that histkeeper has changed, and that still have what it stored
  Figures others;                  // what an undo puts back in those

  Custody custody;
  std::string obstacle;  // why a figure that is far off is not corrected
  std::string cure;      // what would mend it for good
  Review review;

  Losses losses;

  StatisticId id() const { return StatisticId::index(name); }
  bool is_row_count() const { return name.empty(); }
  bool is_far_off() const { return !prefixes.items.empty() && prefixes.worst().sure_error() >= kFarOff; }
  // Whether histkeeper keeps its rows per key true, and stores them again when the storage engine overwrites them.
  bool is_corrected() const { return !is_row_count() && custody.is_maintained() && !custody.is_untouched(); }
  // Whether the state says anything that could not be read from the server again.
  bool is_needed() const { return !ours.empty() || !custody.is_maintained() || custody.awaits_guard; }
  // Whether it is left alone unless it is far off.
  bool is_only_watched() const { return custody.is_maintained() && !is_corrected(); }
  bool operator==(const IndexState&) const = default;
};

}  // namespace histkeeper
