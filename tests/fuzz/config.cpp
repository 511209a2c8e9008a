// Text decoding and YAML, and through them URLs, durations and windows.
#include "config/config.h"

#include "base/file.h"
#include "config/reader.h"
#include "target.h"

void histkeeper::consume(const std::string& input) {
  const Policy policy = parse_config(decode_text(input), "fuzz.yaml").policy_for("shop", {"shop", "orders"});
  const Instant now(std::chrono::hours(490'000));
  if (policy.window && !policy.window->is_open(policy.window->next_open(now))) std::abort();
}
