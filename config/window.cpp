#include "config/window.h"

#include <cctz/time_zone.h>

#include <algorithm>

#include "base/error.h"
#include "base/text.h"

namespace histkeeper {
namespace {

constexpr int kMinutesPerDay = 24 * 60;

size_t parse_weekday(const std::string& word) {
  const Strings days = {"monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"};
  for (size_t i = 0; i < days.size(); ++i) {
    if (word.size() >= 3 && days[i].starts_with(lower(word))) return i;
  }
  throw UsageError(in_quotes(word) + " is not a day" +
                   suggestion(word, {"Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"}));
}

std::bitset<7> parse_weekdays(const std::string& text) {
  std::bitset<7> days;
  for (const std::string& item : split(text, ',')) {
    const Strings ends = split(item, '-');
    if (ends.size() > 2) throw UsageError(in_quotes(item) + " is not a range of days");
    const size_t last = parse_weekday(ends.back());
    for (size_t day = parse_weekday(ends.front()); day != last; day = (day + 1) % 7) days.set(day);
    days.set(last);
  }
  return days;
}

int parse_minute(const std::string& text) {
  const Strings parts = split(text, ':');
  const int hour = parse_number<uint8_t>(parts.front()).value_or(99);
  const int minute = parse_number<uint8_t>(parts.back()).value_or(99);
  if (parts.size() != 2 || minute > 59 || (hour * 60) + minute > kMinutesPerDay) {
    throw UsageError(in_quotes(text) + " is not a time from 00:00 to 24:00");
  }
  return (hour * 60) + minute;
}

cctz::time_zone load_zone(const std::string& name) {
  cctz::time_zone zone;
  const bool plain = !name.starts_with('/') && name.find_first_of(".:") == std::string::npos;
  if (!plain || !cctz::load_time_zone(name, &zone))
    throw UsageError(in_quotes(name) + " is not a time zone such as Europe/Berlin");
  return zone;
}

}  // namespace

Window::Window(std::string text) : text_(std::move(text)) {
  for (const std::string& span : split(text_, ';')) spans_.push_back(parse_span(span));
}

Window::Span Window::parse_span(std::string_view text) {
  Strings words = split(replace_all(replace_all(replace_all(text, "\u2013", "-"), " - ", "-"), ", ", ","), ' ');
  std::erase(words, "");
  Span span;
  span.days.set();
  size_t at = 0;
  if (!words.empty() && words[0].find(':') == std::string::npos) span.days = parse_weekdays(words[at++]);
  const Strings ends = at < words.size() ? split(words[at++], '-') : Strings{};
  if (at < words.size()) span.zone = words[at++];
  if (ends.size() != 2 || at < words.size())
    throw UsageError("expected a window such as Mon-Fri 22:00-06:00 Europe/Berlin");
  span.from_minute = parse_minute(ends[0]);
  span.to_minute = parse_minute(ends[1]);
  if (span.from_minute == span.to_minute || span.from_minute == kMinutesPerDay) {
    throw UsageError("the window is empty; write 00:00-24:00 for a whole day");
  }
  load_zone(span.zone);
  return span;
}

bool Window::is_open(Instant instant) const {
  return std::any_of(spans_.begin(), spans_.end(), [&](const Span& span) {
    const cctz::civil_second local = cctz::convert(instant, load_zone(span.zone));
    const auto day = static_cast<size_t>(cctz::get_weekday(cctz::civil_day(local)));
    const int minute = (local.hour() * 60) + local.minute();
    if (span.from_minute < span.to_minute)
      return span.days[day] && minute >= span.from_minute && minute < span.to_minute;
    return (span.days[day] && minute >= span.from_minute) || (span.days[(day + 6) % 7] && minute < span.to_minute);
  });
}

Instant Window::next_open(Instant instant) const {
  if (is_open(instant)) return instant;
  Instant next = Instant::max();
  for (const Span& span : spans_) {
    const cctz::time_zone zone = load_zone(span.zone);
    const cctz::civil_day today(cctz::convert(instant, zone));
    // Two weeks, since a clock change can swallow one week's only span.
    for (int days = 0; days <= 14; ++days) {
      // A skipped start opens at the change, a repeated one twice.
      const auto start = zone.lookup(cctz::civil_minute(today + days) + span.from_minute);
      for (const Instant candidate : {Instant(start.pre), Instant(start.trans), Instant(start.post)}) {
        if (candidate > instant && candidate < next && is_open(candidate)) next = candidate;
      }
    }
  }
  return next;
}

}  // namespace histkeeper
