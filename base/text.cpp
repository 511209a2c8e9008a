#include "base/text.h"

#include <fmt/format.h>
#include <fnmatch.h>
#include <openssl/evp.h>
#include <utf8proc.h>

#include <algorithm>
#include <boost/locale/utf.hpp>
#include <boost/url/encode.hpp>
#include <boost/url/pct_string_view.hpp>
#include <boost/url/rfc/unreserved_chars.hpp>
#include <cmath>
#include <memory>
#include <numeric>

#include "base/error.h"

namespace histkeeper {
namespace {

using Utf8 = boost::locale::utf::utf_traits<char>;

bool continues_character(char byte) { return (static_cast<unsigned char>(byte) & 0xC0U) == 0x80U; }

const unsigned char* unsigned_bytes(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (const char letter : a) {
    size_t diagonal = row[0]++;
    for (size_t j = 1; j < row.size(); ++j) {
      const size_t replaced = diagonal + (letter == b[j - 1] ? 0 : 1);
      diagonal = row[j];
      row[j] = std::min({replaced, row[j] + 1, row[j - 1] + 1});
    }
  }
  return row.back();
}

}  // namespace

std::string lower(std::string_view text) {
  std::string result(text);
  for (char& c : result) c = c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  return result;
}

std::string upper(std::string_view text) {
  std::string result(text);
  for (char& c : result) c = c >= 'a' && c <= 'z' ? static_cast<char>(c - 'a' + 'A') : c;
  return result;
}

std::string_view trim(std::string_view text) {
  const size_t first = text.find_first_not_of(" \t\r\n");
  if (first == std::string_view::npos) return {};
  return text.substr(first, text.find_last_not_of(" \t\r\n") - first + 1);
}

Strings split(std::string_view text, char separator) {
  Strings parts;
  for (size_t at = 0;;) {
    const size_t end = text.find(separator, at);
    parts.emplace_back(text.substr(at, end - at));
    if (end == std::string_view::npos) return parts;
    at = end + 1;
  }
}

std::string join(const Strings& parts, std::string_view separator) {
  return fmt::format("{}", fmt::join(parts, separator));
}

std::string replace_all(std::string_view text, std::string_view from, std::string_view to) {
  std::string result;
  for (size_t found = text.find(from); found != std::string_view::npos; found = text.find(from)) {
    result.append(text.substr(0, found)).append(to);
    text.remove_prefix(found + from.size());
  }
  return result.append(text);
}

bool contains(const Strings& list, std::string_view item) {
  return std::find(list.begin(), list.end(), item) != list.end();
}

std::string valid_utf8(std::string_view text) {
  if (std::ranges::all_of(text, [](unsigned char byte) { return byte < 0x80; })) return std::string(text);
  std::string result;
  result.reserve(text.size());
  for (const auto* at = text.begin(); at != text.end();) {
    const auto* next = at;
    if (boost::locale::utf::is_valid_codepoint(Utf8::decode(next, text.end()))) {
      result.append(at, next);
      at = next;
    } else {
      result += "\uFFFD";
      ++at;
    }
  }
  return result;
}

std::u32string decode_utf8(std::string_view text) {
  const std::string valid = valid_utf8(text);
  std::u32string codes;
  for (auto at = valid.begin(); at != valid.end();) codes += static_cast<char32_t>(Utf8::decode_valid(at));
  return codes;
}

std::string encode_utf8(char32_t code) {
  std::string result;
  Utf8::encode(code, std::back_inserter(result));
  return result;
}

size_t count_characters(std::string_view text) {
  return text.size() - static_cast<size_t>(std::count_if(text.begin(), text.end(), continues_character));
}

std::string_view first_characters(std::string_view text, size_t count) {
  for (size_t at = 0; at < text.size(); ++at) {
    if (!continues_character(text[at]) && count-- == 0) return text.substr(0, at);
  }
  return text;
}

std::string printable(std::string_view text) {
  std::string result;
  for (const uint32_t code : decode_utf8(text)) {
    const bool control = code < 0x20 || (code >= 0x7F && code < 0xA0);
    result.append(control ? fmt::format("\\x{:02x}", code) : encode_utf8(code));
  }
  return result;
}

std::string shell_word(const std::string& text) { return "'" + replace_all(text, "'", "'\\''") + "'"; }

std::string shortened(const std::string& text, size_t characters) {
  return count_characters(text) <= characters ? text : std::string(first_characters(text, characters - 1)) + "\u2026";
}

std::string in_quotes(std::string_view text) {
  const std::string_view head = first_characters(text, 64);
  return fmt::format("'{}{}'", printable(head), head.size() < text.size() ? "..." : "");
}

std::string to_hex(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789ABCDEF";
  std::string hex;
  for (const char byte : bytes) {
    hex += kDigits[static_cast<unsigned char>(byte) / 16];
    hex += kDigits[static_cast<unsigned char>(byte) % 16];
  }
  return hex;
}

std::string from_hex(std::string_view hex) {
  std::string bytes;
  for (size_t at = 0; at < hex.size(); at += 2) {
    unsigned char byte = 0;
    const char* digits = hex.data() + at;
    if (at + 2 > hex.size() || std::from_chars(digits, digits + 2, byte, 16).ptr != digits + 2) {
      throw Error(in_quotes(hex) + " is not hexadecimal");
    }
    bytes += static_cast<char>(byte);
  }
  return bytes;
}

std::string to_base64(std::string_view bytes) {
  std::string text((((bytes.size() + 2) / 3) * 4) + 1, '\0');  // OpenSSL ends it with NUL
  text.resize(static_cast<size_t>(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()), unsigned_bytes(bytes),
                                                  static_cast<int>(bytes.size()))));
  return text;
}

std::string from_base64(std::string_view text) {
  std::string digits = replace_all(text, "\n", "");
  digits.erase(digits.find_last_not_of('=') + 1);
  const std::string padded = digits + std::string((4 - (digits.size() % 4)) % 4, 'A');
  std::string bytes(padded.size() / 4 * 3, '\0');
  if (digits.find('=') != std::string::npos ||
      EVP_DecodeBlock(reinterpret_cast<unsigned char*>(bytes.data()), unsigned_bytes(padded),
                      static_cast<int>(padded.size())) != static_cast<int>(bytes.size()))
    throw Error("malformed base64");
  bytes.resize(digits.size() * 3 / 4);
  return bytes;
}

std::string percent_decode(std::string_view text) {
  const auto encoded = boost::urls::make_pct_string_view(text);
  // The text may be a password, so the message leaves it out.
  if (!encoded) throw Error("a % is not followed by two hexadecimal digits; write %25 for a percent sign");
  return encoded->decode();
}

std::string percent_encode(std::string_view text) { return boost::urls::encode(text, boost::urls::unreserved_chars); }

std::string without_accents(std::string_view text) {
  const std::string valid = valid_utf8(text);
  utf8proc_uint8_t* mapped = nullptr;
  const utf8proc_ssize_t size =
      utf8proc_map(unsigned_bytes(valid), static_cast<utf8proc_ssize_t>(valid.size()), &mapped,
                   static_cast<utf8proc_option_t>(UTF8PROC_DECOMPOSE | UTF8PROC_STRIPMARK | UTF8PROC_CASEFOLD));
  const std::unique_ptr<utf8proc_uint8_t, decltype(&std::free)> owner(mapped, std::free);
  if (size < 0) throw std::bad_alloc();
  std::string plain(reinterpret_cast<const char*>(mapped), static_cast<size_t>(size));
  // Unicode takes these for letters of their own, but the common collations do not.
  for (const auto& [letter, base] : {std::pair("æ", "ae"), {"ð", "d"}, {"đ", "d"}, {"ł", "l"}, {"ø", "o"}})
    plain = replace_all(plain, letter, base);
  return plain;
}

bool glob_match(const std::string& pattern, const std::string& text) {
  return pattern == text || fnmatch(pattern.c_str(), text.c_str(), 0) == 0;
}

std::string suggestion(std::string_view word, const Strings& candidates) {
  if (candidates.empty()) return "";
  const std::string wanted = lower(word.substr(0, 200));
  const auto nearest = std::min_element(candidates.begin(), candidates.end(), [&](const auto& a, const auto& b) {
    return edit_distance(wanted, lower(a)) < edit_distance(wanted, lower(b));
  });
  return fmt::format("; did you mean {}?", in_quotes(*nearest));
}

std::string digest(std::string_view text) {
  uint64_t hash = 0xcbf29ce484222325;  // FNV-1a
  for (const char byte : text) hash = (hash ^ static_cast<unsigned char>(byte)) * 0x100000001b3;
  return fmt::format("{:016x}", hash);
}

std::string format_count(double count) {
  std::string text = fmt::format("{:.0f}", std::max(count, 0.0));
  for (size_t end = text.size(); end > 3; end -= 3) text.insert(end - 3, ",");
  return text;
}

std::string format_percent(double share) {
  const double percent = share * 100;
  return percent >= 9.95 ? fmt::format("{:.0f}%", percent) : fmt::format("{:.2g}%", percent < 0.0001 ? 0 : percent);
}

}  // namespace histkeeper
