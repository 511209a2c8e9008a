#pragma once

#include <cstdint>

namespace histkeeper::test {

// HISTKEEPER_SEED, or else 1. The first call prints it. Every process that a test starts gets it too.
uint64_t test_seed();

}  // namespace histkeeper::test
