// Looks for the set of new histograms that leaves no query slower, and the total lowest. Pure.
//
// It starts with all. While some query is slower than at first, it leaves out that one of the query's columns that
// mends it at the least cost to the others, or where no one column does, as few as will do. It then tries each column
// that decides a plan without, and each that is left out with. So the result is a local optimum.

#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

namespace histkeeper {

// Of candidates, by their numbers.
using Choice = std::set<size_t>;

struct Measurement {
  std::string plan;
  double seconds = 0;
  bool timed_out = false;  // so that `seconds` is a lower bound
};

struct SearchSpace {
  std::vector<Choice> candidates_of;  // that each query may depend on
  // `installed` holds only candidates that the query may depend on. No pair of arguments comes twice.
  std::function<Measurement(size_t query, const Choice& installed)> measure;
};

struct SearchResult {
  struct Query {
    Measurement before;
    Measurement with_all;
    Measurement after;
    Choice deciding;  // without any one of these, it has another plan than `after`
  };

  Choice chosen;
  std::map<size_t, size_t> left_out;  // each with the query that gains most by that
  std::vector<Query> queries;
};

// Beyond the noise of timing.
bool is_slower(const Measurement& after, const Measurement& before);

SearchResult search_histograms(const SearchSpace& space);

}  // namespace histkeeper
