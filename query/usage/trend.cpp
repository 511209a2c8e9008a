#include "query/usage/trend.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/text.h"

namespace histkeeper {

void Trend::add(Instant now, const Usage& usage) {
  if (!points.empty()) now = std::max(now, points.back().to);
  points.push_back({now, now, usage.calls, usage.work, usage.seconds});
  if (points.size() <= kMostPoints) return;
  const auto loss = [&](size_t first) {
    // Neighbours that differ by a tenth in work count as twice as long.
    constexpr double kAlike = 0.1;
    const Point& one = points[first];
    const Point& next = points[first + 1];
    const double step = std::abs(std::log1p(one.work / one.calls) - std::log1p(next.work / next.calls));
    return (to_seconds(next.to - one.from) + 1) / std::sqrt(to_seconds(now - one.from) + 1) *
           (1 + std::pow(step / kAlike, 2));
  };
  std::vector<double> losses(points.size() - 1);
  for (size_t i = 0; i < losses.size(); ++i) losses[i] = loss(i);
  const auto least = static_cast<size_t>(std::ranges::min_element(losses) - losses.begin());
  const Point next = points[least + 1];
  Point& merged = points[least];
  merged = {merged.from, next.to, merged.calls + next.calls, merged.work + next.work, merged.seconds + next.seconds};
  points.erase(points.begin() + static_cast<ptrdiff_t>(least) + 1);
}

std::string Trend::serialize() const {
  return join(points, ";", [](const Point& point) {
    return fmt::format("{:.1f} {:.1f} {:.6g} {:.4g} {:.4g}", to_seconds(point.from - kNever),
                       to_seconds(point.to - point.from), point.calls, point.work, point.seconds);
  });
}

Trend Trend::deserialize(const std::string& stored) {
  Trend trend;
  for (const std::string& point : split(stored, ';')) {
    Strings fields = split(point, ' ');
    fields.resize(5);
    const auto number = [&](size_t i) { return parse_number<double>(fields[i]).value_or(0); };
    const Instant from = kNever + from_seconds(number(0));
    if (number(2) > 0) trend.points.push_back({from, from + from_seconds(number(1)), number(2), number(3), number(4)});
  }
  return trend;
}

}  // namespace histkeeper
