#pragma once

#include <cstdint>
#include <optional>

namespace histkeeper {

// HISTKEEPER_SEED, with which a run can be repeated. Throws UsageError if it is no number.
std::optional<uint64_t> fixed_seed();
// The fixed seed, or else a random one. Every random draw derives from it.
uint64_t choose_seed();

}  // namespace histkeeper
