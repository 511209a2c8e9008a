#pragma once

#include <set>
#include <string>

#include "collectors/query_runner.h"

namespace histkeeper {

// What a query costs with one plan.
struct Measurement {
  std::string plan;
  double seconds = 0;
  bool timed_out = false;  // so that `seconds` is a lower bound, and the rest unknown
  double work = 0;         // as the server counts it
  double cpu_seconds = 0;  // 0 where the server does not tell
  std::set<Answer> answers;

  // Keeps the least time of the two, as noise only ever adds to it.
  void merge(const Measurement& again);
};

// A difference counts only beyond the noise of timing. The server's counters of work are steady, so where they agree, a
// smaller difference in time is enough.
bool is_slower(const Measurement& after, const Measurement& before);
// Whether `after` is quicker, and takes at most half of the work or of the time. Load can hide a gain in time, so
// plainly less work in no more time will do too.
bool is_cured(const Measurement& after, const Measurement& before);
// Whether neither work nor time hints at a difference.
bool are_alike(const Measurement& one, const Measurement& other);
// Whether work and time both differ so much that no load could explain it.
bool differ_plainly(const Measurement& one, const Measurement& other);

// Weighs what some queries lose by a change of statistics against what others gain.
class Balance {
 public:
  void add_gain(const Measurement& after, const Measurement& before);
  // It counts only if the query is slower beyond the noise.
  void add_loss(const Measurement& after, const Measurement& before);
  // Whether no query is slower, or the gains outweigh the losses by far. A run that was stopped at its time limit has
  // lost an unknown amount, which nothing outweighs.
  bool is_acceptable() const;

 private:
  double gained_seconds_ = 0;
  double lost_seconds_ = 0;
};

}  // namespace histkeeper
