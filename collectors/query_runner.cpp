#include "collectors/query_runner.h"

#include <bit>

namespace histkeeper {
namespace {

// Another plan adds floating-point numbers up in another order, which changes their last digits.
size_t hash_of(std::string_view value) {
  constexpr size_t kFloatDigits = 12;
  const bool may_be_rounded = value.size() > kFloatDigits && value.find('.') != std::string_view::npos;
  const auto number = may_be_rounded ? parse_number<double>(value) : std::nullopt;
  return number ? std::hash<float>()(static_cast<float>(*number)) : std::hash<std::string_view>()(value);
}

}  // namespace

void Answer::add(Fields row) {
  constexpr uint64_t kOddMultiplier = 0x9E3779B97F4A7C15;
  uint64_t hash = 1;
  for (const auto& field : row) hash = std::rotl((hash ^ (field ? hash_of(*field) : 0)) * kOddMultiplier, 31);
  checksum += hash;
  ++rows;
}

}  // namespace histkeeper
