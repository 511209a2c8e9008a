#include "support/seed.h"

#include <fmt/format.h>

#include "base/seed.h"

namespace histkeeper::test {

uint64_t test_seed() {
  static const uint64_t kSeed = [] {
    const uint64_t seed = fixed_seed().value_or(1);

    fmt::print("HISTKEEPER_SEED={}\n", seed);
    return seed;
  }();
  return kSeed;
}

}  // namespace histkeeper::test
