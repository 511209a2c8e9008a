#include "config/policy.h"

#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "config/credential_names.h"
#include "stats/histogram.h"

namespace histkeeper {
namespace {

bool names_column(const Strings& patterns, const std::string& column) {
  return std::any_of(patterns.begin(), patterns.end(),
                     [&](const std::string& pattern) { return glob_match(lower(pattern), lower(column)); });
}

std::string settings_digest(const Policy& policy) {
  return digest(fmt::format("{} {} {} [{}] [{}]", static_cast<int>(policy.columns), policy.buckets,
                            kMethodNames(policy.method), join(policy.listed_columns, ","),
                            join(policy.exclude_columns, ",")));
}

}  // namespace

bool Policy::wants_column(const std::string& column, bool has_histogram) const {
  if (names_column(exclude_columns, column)) return false;
  return columns == Columns::All || columns == Columns::Used ||
         (columns == Columns::Existing ? has_histogram : names_column(listed_columns, column));
}

bool Policy::is_private(const std::string& column) const {
  return names_column(private_columns, column) || (is_credential_name(column) && !names_column(public_columns, column));
}

bool Policy::hides(const std::string& column) const { return is_private(column) || !wants_column(column, true); }

std::string Policy::privacy_signature() const {
  return digest(
      fmt::format("[{}] [{}] {}", join(private_columns, ","), join(public_columns, ","), settings_digest(*this)));
}

// The first word covers how histograms are built. A second one is there unless every column is wanted.
std::string Policy::signature() const {
  const std::string building = settings_digest({.buckets = buckets, .method = method});
  const std::string all = settings_digest(*this);
  return all == building ? building : building + " " + all;
}

// Stores of the first format have the second word alone.
bool Policy::builds_like(const std::string& earlier_signature) const {
  return contains(split(signature(), ' '), split(earlier_signature, ' ').front());
}

const std::string& redact(const Remark& remark, const Policy& policy) {
  const bool hidden =
      std::ranges::any_of(remark.quoted_columns(), [&](const std::string& column) { return policy.hides(column); });
  return hidden ? remark.without_values() : remark.text();
}

std::vector<Setting::Key> policy_keys(PolicyChanges& changes) {
  using S = const Setting&;
  const auto set = [&changes](auto member, const auto& value) {
    changes.emplace_back([member, value](Policy& policy) { policy.*member = value; });
  };
  const auto read_columns = [set](S s) {
    const std::string word = s.is_scalar() ? lower(s.text()) : "";
    const std::map<std::string, Policy::Columns> kinds = {
        {"all", Policy::Columns::All}, {"existing", Policy::Columns::Existing}, {"used", Policy::Columns::Used}};
    if (kinds.contains(word)) {
      set(&Policy::columns, kinds.at(word));
      return;
    }
    if (s.is_scalar())
      s.fail("expected all, existing, used or a list such as [status, created_at]" +
             suggestion(word, {"all", "existing", "used"}));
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
      {"public_columns", [set](S s) { set(&Policy::public_columns, s.texts()); }},
      {"buckets", [set](S s) { set(&Policy::buckets, static_cast<int>(s.integer(1, kMaxBuckets))); }},
      {"sample_rows", [set](S s) { set(&Policy::sample_rows, static_cast<int>(s.integer(1000, 1'000'000))); }},
      {"max_scan_mb", [set](S s) { set(&Policy::max_scan_mb, static_cast<int>(s.integer(0, 1'000'000'000))); }},
      {"method",
       [set](S s) {
         set(&Policy::method, s.parsed([](const std::string& text) { return kMethodNames.parse(lower(text)); }));
       }},
      {"guard",
       [set](S s) {
         set(&Policy::guard, s.parsed([](const std::string& text) { return kGuardNames.parse(lower(text)); }));
       }},
      {"indexes",
       [set](S s) {
         set(&Policy::indexes, s.parsed([](const std::string& text) { return kIndexModeNames.parse(lower(text)); }));
       }},
      {"max_install_stall", [set](S s) { set(&Policy::max_install_stall, s.duration({})); }},
      {"max_rollback_stall", [set](S s) { set(&Policy::max_rollback_stall, s.duration({})); }},
      {"replicate", [set](S s) { set(&Policy::replicate, s.flag()); }},
      {"window", read_window},
      {"drift", [set](S s) { set(&Policy::drift, s.flag()); }},
      {"drift_after", [set](S s) { set(&Policy::drift_after, s.fraction(0.0001, 1)); }},
      {"incremental", [set](S s) { set(&Policy::incremental, s.flag()); }},
  };
}

}  // namespace histkeeper
