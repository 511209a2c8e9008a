#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "base/names.h"
#include "config/window.h"
#include "config/yaml.h"

namespace histkeeper {

enum class Method : uint8_t { Sample, Native };
constexpr EnumNames<Method, 2> kMethodNames{{"sample", "native"}};

// How one table is treated. The initializers are the defaults.
struct Policy {
  enum class Columns : uint8_t { All, Existing, Listed };
  static constexpr Duration kDefaultMinInterval = std::chrono::minutes(1);

  bool refresh = true;
  double stale_rows = 50;
  double stale_fraction = 0.1;
  std::optional<Duration> min_interval;  // `once` waits only for one that is set
  Duration max_age = std::chrono::days(7);
  Columns columns = Columns::All;
  Strings listed_columns;
  Strings exclude_columns;
  Strings private_columns;
  int buckets = 256;
  int sample_rows = 30'000;
  int max_scan_mb = 1000;  // a few seconds of scanning, which is what the server's own ANALYZE can take
  Method method = Method::Sample;
  bool replicate = true;
  std::optional<Window> window;
  bool drift = true;
  double drift_after = 0.005;
  bool incremental = true;

  bool wants_column(const std::string& column, bool has_histogram) const;
  bool is_private(const std::string& column) const;
  // Changes when the policy asks for different histograms.
  std::string signature() const;
};

// Leaves out what follows a private column's name in a reason or an error, since that may quote its values.
std::string redact(const std::string& text, const Policy& policy);

// The keys that one `defaults` or `policies` entry sets.
using PolicyChanges = std::vector<std::function<void(Policy&)>>;
std::vector<Setting::Key> policy_keys(PolicyChanges& changes);

}  // namespace histkeeper
