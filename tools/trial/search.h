// The two searches among candidates: for the best set for a workload, and for the least that cures one query. Pure.

#pragma once

#include <functional>
#include <map>
#include <set>
#include <vector>

#include "tools/trial/measurement.h"

namespace histkeeper {

// A set of candidates, by their numbers.
using Choice = std::set<size_t>;

Choice united(Choice choice, const Choice& more);
Choice shared(const Choice& one, const Choice& other);

struct SearchSpace {
  struct Query {
    Choice candidates;                 // that it may depend on
    std::vector<Choice> alternatives;  // sets of those that are chosen only where they make it faster
    bool counts = true;                // toward the total; otherwise it only must not get slower
  };

  std::vector<Query> queries;
  Choice usual;  // the candidates that are chosen unless they make a query slower
  // `installed` holds only candidates that the query may depend on. No pair of arguments comes twice.
  std::function<Measurement(size_t query, const Choice& installed)> measure;
};

struct SearchResult {
  struct Query {
    Measurement before;
    Measurement with_all;  // of the usual candidates
    Measurement after;
    Choice deciding;  // without any one of these, it has another plan than `after`
  };
  // The query that would lose most if the candidate were added to those that are chosen.
  struct Loss {
    size_t query = 0;
    Measurement with;
    Measurement without;  // as it is chosen; or at first, if it only then is faster beyond doubt
  };
  // A way to make one query faster that would cost another too much.
  struct Forgone {
    Choice candidates;
    Measurement with;
    Loss loss;
  };

  Choice chosen;
  std::map<size_t, Forgone> forgone;  // by the query that would gain
  std::map<size_t, Loss> left_out;    // of the usual candidates
  std::vector<Query> queries;
};

// Looks for the set with the lowest total that leaves no query slower, unless the gain is far greater (see Balance).
//
// It starts with the usual candidates. While some query is slower than at first, it leaves out that one of the query's
// candidates that mends it at the least cost to the others, or where no one does, as few as will do. It then tries each
// that decides a plan without, and each query's alternatives. Last, it takes back in whatever is worth its losses. So
// the result is a local optimum.
SearchResult search_best_set(const SearchSpace& space);

// Tries each of `groups` by itself, and on top of the best choice so far, which is `start` at first. A group replaces
// that choice only if it is a clear gain over it, so earlier groups are preferred. Every member of the result is needed
// for its gain.
Choice search_cure(const std::vector<Choice>& groups, Choice start,
                   const std::function<Measurement(const Choice&)>& measure);

}  // namespace histkeeper
