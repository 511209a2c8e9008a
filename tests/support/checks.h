#pragma once

#include <fmt/format.h>
#include <gmock/gmock.h>

#include "base/error.h"
#include "support/process.h"
#include "support/seed.h"

namespace histkeeper::test {

using ::testing::HasSubstr;
using ::testing::Not;
using namespace std::chrono_literals;

// The text of the error that the call throws.
template <class Thrown = Error>
std::string error_of(const std::function<void()>& call) {
  try {
    call();
  } catch (const Thrown& error) {
    return error.what();
  }
  return "(no error)";
}

inline bool has(const std::string& text, std::string_view part) { return text.find(part) != std::string::npos; }

inline double ratio(double a, double b) { return std::max(a, b) / std::max(std::min(a, b), 1e-9); }

// 2026-03-02 00:00 UTC, a Monday.
constexpr Instant kMonday{std::chrono::seconds(1'772'409'600)};

}  // namespace histkeeper::test
