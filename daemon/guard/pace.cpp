#include "daemon/guard/pace.h"

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// On either side. A median of eight is not moved by the few whose plans have changed too.
constexpr size_t kNeighbours = 4;
// The weight of a reading in what is usual.
constexpr double kLearningRate = 0.1;

double geometric_median(std::vector<double> values) {
  std::ranges::sort(values);
  return std::sqrt(values[(values.size() - 1) / 2] * values[values.size() / 2]);
}

}  // namespace

std::map<StatementKey, double> Pace::follow(const std::vector<StatementReading>& readings) {
  struct Called {
    const StatementKey* key;
    History* history;
    double slowdown;
  };
  std::vector<Called> called;
  std::map<StatementKey, History> listed;
  for (const StatementReading& reading : readings) {
    auto known = statements_.extract(reading.key);
    History& history = known ? listed.insert(std::move(known)).position->second : listed[reading.key];
    const double calls = reading.totals.calls - std::exchange(history.calls, reading.totals.calls);
    const double seconds = reading.totals.seconds - std::exchange(history.seconds, reading.totals.seconds);
    if (calls <= 0 || seconds <= 0) continue;
    if (history.usual > 0) {
      called.push_back({&reading.key, &history, seconds / calls / history.usual});
    } else {
      history.usual = seconds / calls;
    }
  }
  statements_ = std::move(listed);

  std::ranges::sort(called, std::less(), [](const Called& each) { return each.history->usual; });
  std::map<StatementKey, double> paces;
  const size_t span = std::min(called.size(), (2 * kNeighbours) + 1);
  for (size_t i = 0; i < called.size(); ++i) {
    const size_t first = std::min(i - std::min(i, kNeighbours), called.size() - span);
    std::vector<double> others;
    for (size_t other = first; other < first + span; ++other) {
      if (other != i) others.push_back(called[other].slowdown);
    }
    const double pace = others.empty() ? 1 : paces[*called[i].key] = geometric_median(others);
    called[i].history->usual *= std::pow(called[i].slowdown / pace, kLearningRate);
  }
  return paces;
}

}  // namespace histkeeper
