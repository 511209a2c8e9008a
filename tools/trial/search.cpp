#include "tools/trial/search.h"

#include <algorithm>
#include <optional>
#include <ranges>

namespace histkeeper {
namespace {

Choice without(Choice choice, size_t candidate) {
  choice.erase(candidate);
  return choice;
}

// Drops those of `spare` without which the query is as fast. The later candidates are the more doubtful, and go first.
Choice least_of(Choice choice, const Choice& spare, const std::function<Measurement(const Choice&)>& measure) {
  const Measurement best = measure(choice);
  for (auto candidate = spare.rbegin(); candidate != spare.rend(); ++candidate) {
    const Measurement rest = measure(without(choice, *candidate));
    if (!is_slower(rest, best) && !is_cured(best, rest)) choice.erase(*candidate);
  }
  return choice;
}

class Search {
 public:
  explicit Search(const SearchSpace& space) : space_(space), queries_(space.queries.size()) {}

  SearchResult run() {
    result_.chosen = space_.usual;
    while (const auto query = worst_query(result_.chosen)) mend(*query);
    for (const size_t candidate : Choice(result_.chosen)) drop_if_better(candidate);
    for (size_t query = 0; query < queries_; ++query) {
      for (const Choice& alternative : space_.queries[query].alternatives) add_if_better(query, alternative);
    }
    while (take_back_harmless()) {
    }
    std::erase_if(result_.forgone, [&](const auto& entry) {
      return !space_.queries[entry.first].counts ||
             !is_slower(measured(entry.first, result_.chosen), entry.second.with);
    });
    for (size_t query = 0; query < queries_; ++query)
      result_.queries.push_back(
          {measured(query, {}), measured(query, space_.usual), measured(query, result_.chosen), deciding(query)});
    return std::move(result_);
  }

 private:
  const Choice& own(size_t query) const { return space_.queries[query].candidates; }

  const Measurement& measured(size_t query, const Choice& choice) {
    const auto [entry, added] = measurements_.try_emplace({query, shared(choice, own(query))});
    if (added) entry->second = space_.measure(query, entry->first.second);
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
      total.second += space_.queries[query].counts ? measured(query, choice).seconds : 0;
    }
    return total;
  }

  // Leaves candidates out until the query is no longer slow. That always works: with none, it has its first plan.
  void mend(size_t query) {
    Choice& chosen = result_.chosen;
    const Choice suspects = shared(chosen, own(query));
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
    chosen = *best;
  }

  bool has_new_plan(size_t query) { return measured(query, result_.chosen).plan != measured(query, {}).plan; }

  void drop_if_better(size_t candidate) {
    const Choice other = without(result_.chosen, candidate);
    for (size_t query = 0; query < queries_; ++query) {
      if (!has_new_plan(query) || !is_slower(measured(query, result_.chosen), measured(query, other))) continue;
      if (cost(other) < cost(result_.chosen)) result_.chosen = other;
      return;
    }
  }

  // Whether going from the chosen set to `other` lowers the total, and gains far more than is lost by the queries that
  // it leaves slower than at first.
  bool is_better(const Choice& other) {
    Balance balance;
    for (size_t query = 0; query < queries_; ++query) {
      if (space_.queries[query].counts) balance.add_gain(measured(query, other), measured(query, result_.chosen));
      if (!is_slower(measured(query, other), measured(query, {}))) continue;
      if (const auto loss = loss_of(query, other)) balance.add_loss(loss->with, loss->without);
    }
    return balance.is_acceptable() && cost(other).second < cost(result_.chosen).second;
  }

  // Nothing unless the query is slower with `other` than with the chosen set, or newly slower than at first.
  std::optional<SearchResult::Loss> loss_of(size_t query, const Choice& other) {
    SearchResult::Loss loss{query, measured(query, other), measured(query, result_.chosen)};
    if (!is_slower(loss.with, loss.without) && !is_slow(query, result_.chosen)) loss.without = measured(query, {});
    return is_slower(loss.with, loss.without) ? std::optional(loss) : std::nullopt;
  }

  void add_if_better(size_t query, Choice alternative) {
    std::erase_if(alternative, [&](size_t candidate) { return result_.chosen.contains(candidate); });
    const auto measure = [&](const Choice& choice) { return measured(query, choice); };
    const Choice all = united(result_.chosen, alternative);
    if (!is_slower(measure(result_.chosen), measure(all))) return;
    const Choice other = least_of(all, alternative, measure);
    const Choice needed = shared(other, alternative);
    if (is_better(other)) {
      result_.chosen = other;
    } else if (!needed.empty()) {
      if (const auto loss = loss_by(needed))
        result_.forgone.try_emplace(query, SearchResult::Forgone{needed, measure(other), *loss});
      // Other members may do the same for this query, and less harm to the rest.
      add_if_better(query, without(alternative, *needed.begin()));
    }
  }

  std::optional<SearchResult::Loss> loss_by(const Choice& candidates) {
    const Choice other = united(result_.chosen, candidates);
    std::optional<SearchResult::Loss> worst;
    const auto size_of = [](const SearchResult::Loss& loss) { return loss.with.seconds - loss.without.seconds; };
    for (size_t query = 0; query < queries_; ++query) {
      const auto loss = loss_of(query, other);
      if (loss && (!worst || size_of(*loss) > size_of(*worst))) worst = loss;
    }
    return worst;
  }

  // Returns whether it has taken one back in, which may change the reasons for the others.
  bool take_back_harmless() {
    result_.left_out.clear();
    for (const size_t candidate : space_.usual) {
      if (result_.chosen.contains(candidate)) continue;
      const auto loss = loss_by({candidate});
      const Choice other = united(result_.chosen, {candidate});
      if (!loss || is_better(other)) return result_.chosen.insert(candidate).second;
      result_.left_out[candidate] = *loss;
    }
    return false;
  }

  // The candidates without which the query loses its new plan. If no single one is needed, because each of several
  // brings that plan by itself, it returns those.
  Choice deciding(size_t query) {
    Choice needed;
    Choice enough;
    const std::string& plan = measured(query, result_.chosen).plan;
    for (const size_t candidate : has_new_plan(query) ? own(query) : Choice{}) {
      if (result_.chosen.contains(candidate) && measured(query, without(result_.chosen, candidate)).plan != plan)
        needed.insert(candidate);
    }
    for (const size_t candidate : has_new_plan(query) && needed.empty() ? own(query) : Choice{}) {
      if (result_.chosen.contains(candidate) && measured(query, {candidate}).plan == plan) enough.insert(candidate);
    }
    return needed.empty() ? enough : needed;
  }

  const SearchSpace& space_;
  size_t queries_;
  std::map<std::pair<size_t, Choice>, Measurement> measurements_;
  SearchResult result_;
};

}  // namespace

Choice united(Choice choice, const Choice& more) {
  choice.insert(more.begin(), more.end());
  return choice;
}

Choice shared(const Choice& one, const Choice& other) {
  Choice both;
  std::ranges::set_intersection(one, other, std::inserter(both, both.end()));
  return both;
}

SearchResult search_best_set(const SearchSpace& space) { return Search(space).run(); }

Choice search_cure(const std::vector<Choice>& groups, Choice start,
                   const std::function<Measurement(const Choice&)>& measure) {
  Choice best = std::move(start);
  for (const Choice& group : groups) {
    for (const Choice& tried : {group, united(best, group)}) {
      if (is_cured(measure(tried), measure(best))) best = least_of(tried, tried, measure);
    }
  }
  return best;
}

}  // namespace histkeeper
