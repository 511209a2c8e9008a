// What a call of a statement has cost over time, in a bounded number of points.
#pragma once

#include <vector>

#include "base/time.h"
#include "query/usage/usage.h"

namespace histkeeper {

struct Trend {
  // The totals of the calls that were read from `from` to `to`.
  struct Point {
    Instant from;
    Instant to;
    double calls = 0;
    double work = 0;
    double seconds = 0;
  };

  static constexpr size_t kMostPoints = 48;

  std::vector<Point> points;  // the oldest first

  // When it is full, two neighbours become one: the older, the shorter and the more alike they are, the sooner. So a
  // step in the cost stays sharp.
  void add(Instant now, const Usage& usage);

  std::string serialize() const;
  static Trend deserialize(const std::string& stored);
};

}  // namespace histkeeper
