#pragma once

#include <bitset>
#include <string>
#include <vector>

#include "base/time.h"

namespace histkeeper {

// Hours of the week by a zone's wall clock, such as "Mon-Fri 22:00-06:00 Europe/Berlin". The days name when a span
// starts. Days default to all, the zone to UTC, and "; " separates several spans.
class Window {
 public:
  // Throws UsageError.
  explicit Window(std::string text);

  const std::string& text() const { return text_; }
  bool is_open(Instant instant) const;
  // `instant` itself if the window is open then.
  Instant next_open(Instant instant) const;

 private:
  struct Span {
    std::bitset<7> days;  // from Monday
    int from_minute = 0;
    int to_minute = 0;
    std::string zone = "UTC";
  };
  static Span parse_span(std::string_view text);

  std::string text_;
  std::vector<Span> spans_;
};

}  // namespace histkeeper
