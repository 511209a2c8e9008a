#include "base/seed.h"

#include <random>

#include "base/error.h"
#include "base/file.h"
#include "base/text.h"

namespace histkeeper {

std::optional<uint64_t> fixed_seed() {
  const auto text = environment("HISTKEEPER_SEED");
  if (!text) return std::nullopt;
  if (const auto seed = parse_number<uint64_t>(*text)) return seed;
  throw UsageError("HISTKEEPER_SEED must be a whole number");
}

uint64_t choose_seed() { return fixed_seed().value_or(std::random_device()()); }

}  // namespace histkeeper
