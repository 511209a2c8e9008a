#include "tools/trial/patience.h"

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

// How long a try waits for a table that is in use.
constexpr Duration kTryPatience = std::chrono::seconds(10);
constexpr Duration kTryPause = std::chrono::milliseconds(200);

}  // namespace

void patiently(const Watch& watch, const std::function<void()>& step) {
  std::optional<Duration> first_refusal;
  while (const auto failure = attempt(step)) {
    Clock& clock = watch.options.clock;
    if (!first_refusal) first_refusal = clock.uptime();
    if (failure->kind() != ServerError::Kind::Busy || clock.uptime() - *first_refusal > kTryPatience ||
        !clock.sleep(kTryPause, watch.stop))
      throw ServerError(*failure);
  }
}

Obstacle refusal_by_server(const Watch& watch, const std::function<void()>& step) {
  const auto failure = attempt([&] { patiently(watch, step); });
  if (failure && (failure->ends_connection() || failure->kind() == ServerError::Kind::Busy))
    throw ServerError(*failure);
  return failure ? Obstacle(std::string("the server says: ") + failure->what()) : std::nullopt;
}

}  // namespace histkeeper
