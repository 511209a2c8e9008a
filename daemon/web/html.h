// Markup that is safe by construction: whatever `html` is given that is not Html already is escaped.
#pragma once

#include <fmt/format.h>

#include <string>
#include <type_traits>

#include "base/text.h"

namespace histkeeper {

struct Html {
  std::string markup;

  Html& operator+=(const Html& more) {
    markup += more.markup;
    return *this;
  }
};

inline std::string escape_html(std::string_view text) {
  std::string escaped = replace_all(printable(text), "&", "&amp;");
  for (const auto& [from, to] : {std::pair("<", "&lt;"), {">", "&gt;"}, {"\"", "&quot;"}, {"'", "&#39;"}})
    escaped = replace_all(escaped, from, to);
  return escaped;
}

// `pattern` is a format string and must be a literal.
template <class... Values>
Html html(const char* pattern, const Values&... values) {
  const auto safe = []<class Value>(const Value& value) {
    if constexpr (std::is_same_v<Value, Html>) {
      return value.markup;
    } else if constexpr (std::is_arithmetic_v<Value>) {
      return value;
    } else {
      return escape_html(value);
    }
  };
  static_cast<void>(safe);
  return {fmt::format(fmt::runtime(pattern), safe(values)...)};
}

}  // namespace histkeeper
