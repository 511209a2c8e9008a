// Dates and times of day as the servers spell them, zero dates, negative times and years BC included.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace histkeeper {

constexpr int64_t kMicrosPerDay = 86'400'000'000;

// Microseconds since 1970 of "YYYY-MM-DD[ hh:mm[:ss[.f]]][ BC]". A day that the calendar lacks, such as
// 2024-00-00 or 2023-02-30, takes the nearest place that keeps the order.
std::optional<long double> datetime_micros(std::string_view text);
// Microseconds of "[-]h:mm[:ss[.f]]", with any number of hours.
std::optional<int64_t> time_micros(std::string_view text);

std::string format_datetime(long double micros);
std::string format_time(int64_t micros);

}  // namespace histkeeper
