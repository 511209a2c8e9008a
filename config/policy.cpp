#include "config/policy.h"

#include <fmt/format.h>

#include <algorithm>

#include "stats/histogram.h"

namespace histkeeper {
namespace {

bool names_column(const Strings& patterns, const std::string& column) {
  return std::any_of(patterns.begin(), patterns.end(),
                     [&](const std::string& pattern) { return glob_match(lower(pattern), lower(column)); });
}

}  // namespace

bool Policy::wants_column(const std::string& column, bool has_histogram) const {
  if (names_column(exclude_columns, column)) return false;
  return columns == Columns::All ||
         (columns == Columns::Existing ? has_histogram : names_column(listed_columns, column));
}

bool Policy::is_private(const std::string& column) const { return names_column(private_columns, column); }

std::string Policy::signature() const {
  return digest(fmt::format("{} {} {} [{}] [{}]", static_cast<int>(columns), buckets, kMethodNames(method),
                            join(listed_columns, ","), join(exclude_columns, ",")));
}

std::string redact(const std::string& text, const Policy& policy) {
  for (size_t colon = text.find(": "); colon != std::string::npos; colon = text.find(": ", colon + 1)) {
    if (policy.is_private(text.substr(0, colon))) return text.substr(0, colon) + ": (private)";
  }
  return text;
}

std::vector<Setting::Key> policy_keys(PolicyChanges& changes) {
  using S = const Setting&;
  const auto set = [&changes](auto member, const auto& value) {
    changes.emplace_back([member, value](Policy& policy) { policy.*member = value; });
  };
  const auto read_columns = [set](S s) {
    const std::string word = s.is_scalar() ? lower(s.text()) : "";
    if (word == "all" || word == "existing") {
      set(&Policy::columns, word == "all" ? Policy::Columns::All : Policy::Columns::Existing);
      return;
    }
    if (s.is_scalar())
      s.fail("expected all, existing or a list such as [status, created_at]" + suggestion(word, {"all", "existing"}));
    set(&Policy::columns, Policy::Columns::Listed);
    set(&Policy::listed_columns, s.texts());
  };
  const auto read_window = [set](S s) {
    const auto parse = [](const std::string& text) {
      return lower(text) == "always" ? std::nullopt : std::optional(Window(text));
    };
    set(&Policy::window, s.parsed(parse));
  };
  const auto read_stale_after = [set](S s) {
    s.read_keys({{"rows", [&](S v) { set(&Policy::stale_rows, static_cast<double>(v.integer(0, 1'000'000'000'000))); }},
                 {"fraction", [&](S v) { set(&Policy::stale_fraction, v.fraction(0, 1)); }}});
  };
  return {
      {"refresh", [set](S s) { set(&Policy::refresh, s.flag()); }},
      {"stale_after", read_stale_after},
      {"min_interval", [set](S s) { set(&Policy::min_interval, s.duration({})); }},
      {"max_age", [set](S s) { set(&Policy::max_age, s.duration(std::chrono::seconds(1))); }},
      {"columns", read_columns},
      {"exclude_columns", [set](S s) { set(&Policy::exclude_columns, s.texts()); }},
      {"private_columns", [set](S s) { set(&Policy::private_columns, s.texts()); }},
      {"buckets", [set](S s) { set(&Policy::buckets, static_cast<int>(s.integer(1, kMaxBuckets))); }},
      {"sample_rows", [set](S s) { set(&Policy::sample_rows, static_cast<int>(s.integer(1000, 1'000'000))); }},
      {"max_scan_mb", [set](S s) { set(&Policy::max_scan_mb, static_cast<int>(s.integer(0, 1'000'000'000))); }},
      {"method",
       [set](S s) {
         set(&Policy::method, s.parsed([](const std::string& text) { return kMethodNames.parse(lower(text)); }));
       }},
      {"replicate", [set](S s) { set(&Policy::replicate, s.flag()); }},
      {"window", read_window},
      {"drift", [set](S s) { set(&Policy::drift, s.flag()); }},
      {"drift_after", [set](S s) { set(&Policy::drift_after, s.fraction(0.0001, 1)); }},
      {"incremental", [set](S s) { set(&Policy::incremental, s.flag()); }},
  };
}

}  // namespace histkeeper
