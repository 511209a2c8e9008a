// A target defines `consume`. Refusing the input with an Error is fine; anything else that escapes is a finding.
#pragma once

#include <cstdint>
#include <string>

#include "base/error.h"

namespace histkeeper {
void consume(const std::string& input);
}  // namespace histkeeper

// NOLINTNEXTLINE(readability-identifier-naming,misc-definitions-in-headers): libFuzzer's entry point
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  try {
    histkeeper::consume({reinterpret_cast<const char*>(data), size});
  } catch (const histkeeper::Error&) {
    return 0;
  }
  return 0;
}
