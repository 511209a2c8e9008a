// Adds a log's calls up by their shape, in bounded memory.
#pragma once

#include <unordered_map>

#include "query/sql/session.h"

namespace histkeeper {

class ShapeRanking {
 public:
  struct Ranked {
    // A few calls of each of the costliest queries, the slowest first; then one of each shape that is refused.
    std::vector<ScriptStatement> statements;
    size_t other_shapes = 0;  // of queries
    double other_share = 0;   // of the queries' time, or of their calls where the log tells no time
  };

  explicit ShapeRanking(const Dialect& dialect) : dialect_(dialect) {}

  void add(ScriptStatement call);
  Ranked top(size_t shapes) const;

 private:
  struct Shape {
    std::vector<ScriptStatement> examples;
    double seconds = 0;
    double calls = 0;
    size_t first_seen = 0;

    bool is_refused() const { return !examples.front().refusal.empty(); }
    size_t bytes() const;
  };

  std::vector<const Shape*> by_cost() const;
  void drop_the_cheaper_half();

  Dialect dialect_;
  std::unordered_map<size_t, Shape> shapes_;
  size_t seen_ = 0;
  size_t bytes_ = 0;
  size_t dropped_ = 0;
  double seconds_ = 0;  // of all queries
  double calls_ = 0;
};

}  // namespace histkeeper
