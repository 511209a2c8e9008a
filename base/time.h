#pragma once

#include <chrono>
#include <functional>
#include <string>
#include <string_view>

namespace histkeeper {

using Duration = std::chrono::microseconds;
using Instant = std::chrono::sys_time<Duration>;

// Stands for "never" or "not planned" wherever an Instant is optional.
constexpr Instant kNever{};

Instant system_now();

inline double to_seconds(Duration duration) { return std::chrono::duration<double>(duration).count(); }
inline Duration from_seconds(double seconds) {
  return std::chrono::round<Duration>(std::chrono::duration<double>(seconds));
}

// UTC, as "YYYY-MM-DD hh:mm:ss.uuuuuu".
std::string format_timestamp(Instant instant);
// UTC, as "YYYY-MM-DDThh:mm:ssZ".
std::string format_rfc3339(Instant instant);
// The two largest units, such as "1h30m".
std::string format_duration(Duration duration);
// "0.42 ms", "12.3 ms" or "1,234 ms", so that a column of them compares at a glance.
std::string format_millis(double seconds);
// Reads "10s", "1h30m", "15 min" and "0"; throws UsageError for anything else.
Duration parse_duration(std::string_view text);

// Reads "2026-03-01T02:00:00Z", "2026-03-01 02:00" with or without an offset, "2026-03-01" and "90m ago". A time
// without an offset is this machine's local time. Throws UsageError for anything else.
Instant parse_instant(std::string_view text, Instant now);

class Stopwatch {
 public:
  Duration elapsed() const { return std::chrono::duration_cast<Duration>(std::chrono::steady_clock::now() - start_); }

 private:
  std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
};

}  // namespace histkeeper
