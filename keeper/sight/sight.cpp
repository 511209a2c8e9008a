#include "keeper/sight/sight.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "query/sql/name_resolution.h"

namespace histkeeper {
namespace {

using SecondsByCause = std::map<std::string, double>;

double sum_of(const SecondsByCause& causes) {
  return std::accumulate(causes.begin(), causes.end(), 0.0,
                         [](double sum, const auto& cause) { return sum + cause.second; });
}

std::vector<std::pair<std::string, double>> largest_first(const SecondsByCause& causes) {
  std::vector<std::pair<std::string, double>> sorted(causes.begin(), causes.end());
  std::ranges::stable_sort(sorted, std::greater(), [](const auto& cause) { return cause.second; });
  return sorted;
}

}  // namespace

void Sight::add(const Obstacle& cause, double seconds) { (cause ? unguarded_[*cause] : guarded_) += seconds; }

void Sight::add(const Unseen& unseen) {
  add(unseen.cause, unseen.seconds);
  unseen_[unseen.cause] += unseen.seconds;
}

void Sight::fade(double factor) {
  guarded_ *= factor;
  for (SecondsByCause* causes : {&unguarded_, &unseen_}) {
    for (auto& [cause, seconds] : *causes) seconds *= factor;
  }
}

double Sight::total() const { return guarded_ + sum_of(unguarded_); }

std::optional<int64_t> Sight::guarded_percent() const {
  return total() > 0 ? std::optional<int64_t>(std::llround(100 * guarded_ / total())) : std::nullopt;
}

std::string Sight::gaps() const {
  if (guarded_percent().value_or(100) == 100) return "";
  Strings texts;
  for (const auto& [cause, seconds] : largest_first(unguarded_)) {
    const int64_t percent = std::llround(100 * seconds / total());
    if (percent > 0 || texts.empty())
      texts.push_back(fmt::format("{}% goes to {}", std::max<int64_t>(percent, 1), cause));
  }
  return join(texts, ". ");
}

Obstacle Sight::blindness() const {
  if (2 * sum_of(unseen_) <= total()) return std::nullopt;
  return "most statement time goes to " + largest_first(unseen_).front().first;
}

void WatchedTables::insert(const TableName& table, const Policy& policy) {
  all_.insert(table);
  if (policy.guard != GuardMode::Off) guarded_.insert(table);
}

Obstacle WatchedTables::gap(const Workload& workload, const StatementKey& key, bool is_cut_off,
                            const StatementNames& names) const {
  if (!guarded_.meets(names)) return "statements on tables with `guard: off`";
  // The rows of an INSERT may be cut off at no loss.
  return is_cut_off && !names.whole_schemas.empty() ? workload.cut_cause(key) : std::nullopt;
}

Survey::Survey(Workload& workload) : blindness(workload.blindness()) {
  if (blindness && blindness->extent == Blindness::Extent::All) return;
  Readings readings = workload.read();
  unseen = std::move(readings.unseen);
  if (readings.statements.empty()) return;
  std::vector<StatementKey> keys;
  keys.reserve(readings.statements.size());
  for (const StatementReading& reading : readings.statements) keys.push_back(reading.key);
  const Views views = workload.views();
  const auto texts = workload.texts(keys);
  for (const StatementReading& reading : readings.statements) {
    if (const auto text = texts.find(reading.key); text != texts.end())
      statements.push_back({reading, text->second.cut_off, read_names(text->second, workload.dialect(), views)});
  }
}

Sight sight_in(const Survey& survey, const Workload& workload, const WatchedTables& tables) {
  Sight sight;
  for (const auto& [reading, is_cut_off, names] : survey.statements) {
    if (tables.are_used_by(names))
      sight.add(tables.gap(workload, reading.key, is_cut_off, names), reading.totals.seconds);
  }
  for (const Unseen& unseen : survey.unseen) sight.add(unseen);
  return sight;
}

}  // namespace histkeeper
