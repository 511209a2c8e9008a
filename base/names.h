// The spelling of an enumeration, declared once for both directions.
#pragma once

#include <array>
#include <string>
#include <string_view>

#include "base/error.h"
#include "base/text.h"

namespace histkeeper {

// `names` follow the order of the enumerators, which count from 0.
template <class Enum, size_t Count>
struct EnumNames {
  std::array<std::string_view, Count> names;

  std::string operator()(Enum value) const { return std::string(names.at(static_cast<size_t>(value))); }

  Enum parse(std::string_view name) const {
    for (size_t i = 0; i < Count; ++i) {
      if (names[i] == name) return static_cast<Enum>(i);
    }
    const Strings all(names.begin(), names.end());
    throw UsageError(in_quotes(name) + " is not one of " + join(all, ", ") + suggestion(name, all));
  }
};

// This works for any enumeration that has a function `names(Enum)` beside it.
template <class Enum>
concept NamedEnum = std::is_enum_v<Enum> && requires(Enum value) { names(value); };

std::string name_of(NamedEnum auto value) { return names(value)(value); }

}  // namespace histkeeper
