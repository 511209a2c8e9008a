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

// Beyond the noise of timing. The server's counters are steady, so where they agree, less of a difference in time will
// do.
bool is_slower(const Measurement& after, const Measurement& before);
// Whether `after` is quicker, and takes at most half of the work or of the time. Load can hide a gain in time, so
// plainly less work in no more time will do too.
bool is_cured(const Measurement& after, const Measurement& before);
// Whether neither work nor time hints at a difference.
bool are_alike(const Measurement& one, const Measurement& other);
// Whether work and time both differ so much that no load could explain it.
bool differ_plainly(const Measurement& one, const Measurement& other);

}  // namespace histkeeper
