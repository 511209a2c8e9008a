// A JSON value whose numbers keep their digits, since DECIMAL bounds and 64-bit integers do not fit a double.
// Parsing and escaping are nlohmann_json's. Accessors throw Error when the value is of another kind.
#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace histkeeper {

class Json {
 public:
  enum class Kind : uint8_t { Null, Boolean, Number, String, Array, Object };
  static constexpr size_t kMaxDepth = 32;

  Json() = default;
  Json(bool value) : kind_(Kind::Boolean), text_(value ? "true" : "false") {}
  Json(std::integral auto value) : kind_(Kind::Number), text_(std::to_string(value)) {}
  // Spelled with a fraction or an exponent; NaN and infinities become null.
  Json(double value);
  Json(std::string value) : kind_(Kind::String), text_(std::move(value)) {}
  Json(const char* value) : Json(std::string(value)) {}

  // `digits` must be a JSON number.
  static Json number(std::string digits);
  static Json array(std::initializer_list<Json> items = {});
  static Json object(std::initializer_list<std::pair<std::string, Json>> members = {});
  static Json parse(std::string_view text, size_t max_depth = kMaxDepth);

  template <class Items, class Convert>
  static Json array_of(const Items& items, Convert convert) {
    Json result = array();
    for (const auto& item : items) result.push(convert(item));
    return result;
  }
  static Json array_of(const std::vector<std::string>& texts);

  Kind kind() const { return kind_; }
  // A string's content, or the spelling of a number or boolean.
  const std::string& text() const;
  double as_number() const;
  bool as_bool() const { return text() == "true"; }
  std::vector<std::string> as_strings() const;
  // An array's items, or an object's values.
  const std::vector<Json>& items() const;
  // An object's, in the order of its values. One that was parsed may repeat a key.
  const std::vector<std::string>& keys() const { return keys_; }
  const Json* find(std::string_view key) const;
  const Json& at(std::string_view key) const;
  // These two never throw. They give nothing for a member that is absent, or of another kind.
  std::optional<double> number_at(std::string_view key) const;
  std::string text_at(std::string_view key) const;

  Json& push(Json item);
  Json& set(std::string key, Json value);

  // Invalid UTF-8 is replaced.
  std::string dump() const;

 private:
  class Builder;
  void write(std::string& out) const;

  Kind kind_ = Kind::Null;
  std::string text_;
  std::vector<std::string> keys_;
  std::vector<Json> items_;
};

}  // namespace histkeeper
