#include "daemon/trial/search.h"

#include <algorithm>
#include <optional>

namespace histkeeper {
namespace {

// The quickest of a few runs repeats to about this factor, and to this many seconds.
constexpr double kTimingNoise = 1.2;
constexpr double kLeastSeconds = 0.001;

Choice without(Choice choice, size_t candidate) {
  choice.erase(candidate);
  return choice;
}

class Search {
 public:
  explicit Search(const SearchSpace& space) : space_(space), queries_(space.candidates_of.size()) {
    for (const Choice& candidates : space.candidates_of) all_.insert(candidates.begin(), candidates.end());
  }

  SearchResult run() {
    for (size_t query = 0; query < queries_; ++query) measured(query, {});
    result_.chosen = all_;
    while (const auto query = worst_query(result_.chosen)) mend(*query);
    for (const size_t candidate : all_) reconsider(candidate);
    for (size_t query = 0; query < queries_; ++query)
      result_.queries.push_back(
          {measured(query, {}), measured(query, all_), measured(query, result_.chosen), deciding(query)});
    return std::move(result_);
  }

 private:
  const Measurement& measured(size_t query, const Choice& choice) {
    Choice own;
    std::ranges::set_intersection(choice, space_.candidates_of[query], std::inserter(own, own.end()));
    const auto [entry, added] = measurements_.try_emplace({query, own});
    if (added) entry->second = space_.measure(query, own);
    return entry->second;
  }

  bool is_slow(size_t query, const Choice& choice) { return is_slower(measured(query, choice), measured(query, {})); }

  std::optional<size_t> worst_query(const Choice& choice) {
    std::optional<size_t> worst;
    const auto loss = [&](size_t query) { return measured(query, choice).seconds - measured(query, {}).seconds; };
    for (size_t query = 0; query < queries_; ++query) {
      if (is_slow(query, choice) && (!worst || loss(query) > loss(*worst))) worst = query;
    }
    return worst;
  }

  // How many queries are slower than at first, and the total time. Choices are compared in that order.
  std::pair<size_t, double> cost(const Choice& choice) {
    std::pair<size_t, double> total;
    for (size_t query = 0; query < queries_; ++query) {
      total.first += is_slow(query, choice) ? 1 : 0;
      total.second += measured(query, choice).seconds;
    }
    return total;
  }

  // Leaves candidates out until the query is no longer slow. That always works: with none, it has its first plan.
  void mend(size_t query) {
    Choice& chosen = result_.chosen;
    Choice suspects;
    std::ranges::set_intersection(chosen, space_.candidates_of[query], std::inserter(suspects, suspects.end()));
    std::optional<Choice> best;
    for (const size_t suspect : suspects) {
      const Choice rest = without(chosen, suspect);
      if (!is_slow(query, rest) && (!best || cost(rest) < cost(*best))) best = rest;
    }
    if (!best) {
      best = chosen;
      for (const size_t suspect : suspects) best->erase(suspect);
      for (const size_t suspect : suspects) {
        best->insert(suspect);
        if (is_slow(query, *best)) best->erase(suspect);
      }
    }
    for (const size_t suspect : suspects) {
      if (!best->contains(suspect)) result_.left_out[suspect] = query;
    }
    chosen = *best;
  }

  bool has_new_plan(size_t query) { return measured(query, result_.chosen).plan != measured(query, {}).plan; }

  void reconsider(size_t candidate) {
    Choice other = result_.chosen;
    if (other.insert(candidate).second) {
      if (cost(other) > cost(result_.chosen)) return;
      result_.left_out.erase(candidate);
      result_.chosen = other;
      return;
    }
    other.erase(candidate);
    for (size_t query = 0; query < queries_; ++query) {
      if (!has_new_plan(query) || !is_slower(measured(query, result_.chosen), measured(query, other))) continue;
      if (cost(other) >= cost(result_.chosen)) return;
      result_.left_out[candidate] = query;
      result_.chosen = other;
      return;
    }
  }

  // The candidates without which the query loses its new plan. If no single one is needed, because each of several
  // brings that plan by itself, it returns those.
  Choice deciding(size_t query) {
    Choice needed;
    Choice enough;
    const std::string& plan = measured(query, result_.chosen).plan;
    for (const size_t candidate : has_new_plan(query) ? space_.candidates_of[query] : Choice{}) {
      if (measured(query, without(result_.chosen, candidate)).plan != plan) needed.insert(candidate);
    }
    for (const size_t candidate : has_new_plan(query) && needed.empty() ? space_.candidates_of[query] : Choice{}) {
      if (result_.chosen.contains(candidate) && measured(query, {candidate}).plan == plan) enough.insert(candidate);
    }
    return needed.empty() ? enough : needed;
  }

  const SearchSpace& space_;
  size_t queries_;
  Choice all_;
  std::map<std::pair<size_t, Choice>, Measurement> measurements_;
  SearchResult result_;
};

}  // namespace

bool is_slower(const Measurement& after, const Measurement& before) {
  if (after.timed_out && !before.timed_out) return true;
  return after.seconds > std::max(kTimingNoise * before.seconds, before.seconds + kLeastSeconds);
}

SearchResult search_histograms(const SearchSpace& space) { return Search(space).run(); }

}  // namespace histkeeper
