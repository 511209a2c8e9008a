#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace histkeeper {

using Strings = std::vector<std::string>;

// Case changes touch ASCII letters only.
std::string lower(std::string_view text);
std::string upper(std::string_view text);
// Also folds the case of any letter.
std::string without_accents(std::string_view text);
std::string_view trim(std::string_view text);
Strings split(std::string_view text, char separator);
std::string join(const Strings& parts, std::string_view separator);
std::string replace_all(std::string_view text, std::string_view from, std::string_view to);
bool contains(const Strings& list, std::string_view item);

template <class Items, class Render>
std::string join(const Items& items, std::string_view separator, Render render) {
  Strings parts;
  for (const auto& item : items) parts.emplace_back(render(item));
  return join(parts, separator);
}

// The whole text as a number, or nothing.
template <class Number>
std::optional<Number> parse_number(std::string_view text) {
  Number value{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), value);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return value;
}

// Replaces bytes that are not UTF-8 with U+FFFD.
std::string valid_utf8(std::string_view text);
std::u32string decode_utf8(std::string_view text);
std::string encode_utf8(char32_t code);
size_t count_characters(std::string_view text);
std::string_view first_characters(std::string_view text, size_t count);
// Safe for a terminal or a log line: valid UTF-8 with control characters spelled out.
std::string printable(std::string_view text);
// Makes a text fit for a message: printable, cut to a readable length, and in single quotes.
std::string in_quotes(std::string_view text);
// At most so many characters, of which the last is an ellipsis if any are left out.
std::string shortened(const std::string& text, size_t characters);
// Quotes the text as one argument of a shell command.
std::string shell_word(const std::string& text);

std::string to_hex(std::string_view bytes);
std::string to_base64(std::string_view bytes);
// These throw Error on malformed input.
std::string from_hex(std::string_view hex);
std::string from_base64(std::string_view text);
std::string percent_decode(std::string_view text);
std::string percent_encode(std::string_view text);

// Shell-style: * ? [abc], and a backslash to take the next character literally.
bool glob_match(const std::string& pattern, const std::string& text);
// "; did you mean 'x'?" for the candidate nearest to `word`, or "" without candidates.
std::string suggestion(std::string_view word, const Strings& candidates);
// 16 hex digits that stay the same across releases. Detects change; not cryptographic.
std::string digest(std::string_view text);

// "1,234,567"
std::string format_count(double count);
// "2.9%"
std::string format_percent(double share);

}  // namespace histkeeper
