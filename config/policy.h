#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "base/names.h"
#include "base/remark.h"
#include "config/window.h"
#include "config/yaml.h"

namespace histkeeper {

enum class Method : uint8_t { Sample, Native };
constexpr EnumNames<Method, 2> kMethodNames{{"sample", "native"}};

enum class GuardMode : uint8_t { Rollback, Alert, Off };
constexpr EnumNames<GuardMode, 3> kGuardNames{{"rollback", "alert", "off"}};

enum class IndexMode : uint8_t { Correct, Report, Off };
constexpr EnumNames<IndexMode, 3> kIndexModeNames{{"correct", "report", "off"}};

// How one table is treated. The initializers are the defaults.
struct Policy {
  enum class Columns : uint8_t { All, Existing, Listed, Used };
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
  Strings public_columns;  // not private, although their names mark them as credentials
  int buckets = 256;
  int sample_rows = 30'000;
  int max_scan_mb = 1000;  // a few seconds of scanning, which is what the server's own ANALYZE can take
  Method method = Method::Sample;
  bool replicate = true;
  std::optional<Window> window;
  bool drift = true;
  double drift_after = 0.005;
  bool incremental = true;
  IndexMode indexes = IndexMode::Correct;
  GuardMode guard = GuardMode::Rollback;
  Duration max_install_stall{};
  Duration max_rollback_stall = std::chrono::seconds(10);

  // Under Columns::Used, the workload narrows this further.
  bool wants_column(const std::string& column, bool has_histogram) const;
  bool needs_statements() const { return guard != GuardMode::Off || columns == Columns::Used; }
  double most_scanned_bytes() const { return max_scan_mb * 1e6; }
  // The changed rows from which a table of this size is stale.
  double stale_after(double rows) const { return stale_rows + (stale_fraction * rows); }
  bool is_private(const std::string& column) const;
  // Whether its values stay out of the stats schema, the hub, the pages and the log: it is private or not wanted.
  bool hides(const std::string& column) const;
  // Changes when `hides` may.
  std::string privacy_signature() const;
  // Changes when the policy asks for other columns, or for other histograms of them.
  std::string signature() const;
  // Whether a histogram made under the policy with that signature is still of the kind that this one asks for.
  bool builds_like(const std::string& earlier_signature) const;
};

// The remark's wording for whoever may not see hidden columns.
const std::string& redact(const Remark& remark, const Policy& policy);

// The keys that one `defaults` or `policies` entry sets.
using PolicyChanges = std::vector<std::function<void(Policy&)>>;
std::vector<Setting::Key> policy_keys(PolicyChanges& changes);

}  // namespace histkeeper
