#include "base/json.h"

#include <fmt/format.h>

#include <cmath>
#include <nlohmann/json.hpp>

#include "base/error.h"
#include "base/text.h"

namespace histkeeper {

class Json::Builder : public nlohmann::json_sax<nlohmann::json> {
 public:
  explicit Builder(size_t max_depth) : max_depth_(max_depth) {}

  Json take() { return std::move(open_.front().items_.front()); }

  bool null() override { return add({}); }
  bool boolean(bool value) override { return add(value); }
  bool number_integer(int64_t value) override { return add(value); }
  bool number_unsigned(uint64_t value) override { return add(value); }
  bool number_float(double /*value*/, const std::string& digits) override { return add(Json::number(digits)); }
  bool string(std::string& value) override { return add(std::move(value)); }
  bool binary(binary_t& /*value*/) override { return false; }
  bool start_object(size_t /*size*/) override { return open(Json::object()); }
  bool start_array(size_t /*size*/) override { return open(Json::array()); }
  bool end_object() override { return close(); }
  bool end_array() override { return close(); }
  bool key(std::string& name) override {
    open_.back().keys_.push_back(std::move(name));
    return true;
  }
  bool parse_error(size_t /*at*/, const std::string& /*token*/, const nlohmann::json::exception& error) override {
    const std::string_view message = error.what();
    throw Error("not JSON: " + printable(message.substr(message.find("] ") + 2, 200)));
  }

 private:
  bool add(Json value) {
    open_.back().items_.push_back(std::move(value));
    return true;
  }
  bool open(Json container) {
    if (open_.size() > max_depth_) throw Error(fmt::format("JSON is nested more than {} levels deep", max_depth_));
    open_.push_back(std::move(container));
    return true;
  }
  bool close() {
    Json finished = std::move(open_.back());
    open_.pop_back();
    return add(std::move(finished));
  }

  size_t max_depth_;
  std::vector<Json> open_{Json::array()};
};

Json::Json(double value) {
  if (!std::isfinite(value)) return;
  kind_ = Kind::Number;
  text_ = fmt::format("{}", value);
  if (text_.find_first_of(".e") == std::string::npos) text_ += ".0";
}

Json Json::number(std::string digits) {
  Json result(std::move(digits));
  result.kind_ = Kind::Number;
  return result;
}

Json Json::array(std::initializer_list<Json> items) {
  Json result;
  result.kind_ = Kind::Array;
  result.items_ = items;
  return result;
}

Json Json::array_of(const Strings& texts) {
  return array_of(texts, [](const std::string& text) { return text; });
}

Json Json::object(std::initializer_list<std::pair<std::string, Json>> members) {
  Json result;
  result.kind_ = Kind::Object;
  for (const auto& [key, value] : members) result.set(key, value);
  return result;
}

Json Json::parse(std::string_view text, size_t max_depth) {
  Builder builder(max_depth);
  nlohmann::json::sax_parse(text, &builder);
  return builder.take();
}

const std::string& Json::text() const {
  if (kind_ == Kind::Null || kind_ == Kind::Array || kind_ == Kind::Object) {
    throw Error("expected a string or a number, found " + in_quotes(dump()));
  }
  return text_;
}

double Json::as_number() const {
  const auto value = kind_ == Kind::Number ? parse_number<double>(text_) : std::nullopt;
  if (!value) throw Error("expected a number, found " + in_quotes(dump()));
  return *value;
}

std::optional<double> Json::number_at(std::string_view key) const { return parse_number<double>(text_at(key)); }

std::string Json::text_at(std::string_view key) const {
  const Json* member = kind_ == Kind::Object ? find(key) : nullptr;
  return member == nullptr ? "" : member->text_;
}

Strings Json::as_strings() const {
  Strings texts;
  for (const Json& item : items()) texts.push_back(item.text());
  return texts;
}

const std::vector<Json>& Json::items() const {
  if (kind_ != Kind::Array && kind_ != Kind::Object) throw Error("expected an array, found " + in_quotes(dump()));
  return items_;
}

const Json* Json::find(std::string_view key) const {
  const auto found = std::find(keys_.begin(), keys_.end(), key);
  return found == keys_.end() ? nullptr : &items_[static_cast<size_t>(found - keys_.begin())];
}

const Json& Json::at(std::string_view key) const {
  const Json* found = find(key);
  if (found == nullptr) throw Error(fmt::format("the key \"{}\" is missing", key));
  return *found;
}

Json& Json::push(Json item) {
  items_.push_back(std::move(item));
  return *this;
}

Json& Json::set(std::string key, Json value) {
  const auto found = std::find(keys_.begin(), keys_.end(), key);
  if (found != keys_.end()) {
    items_[static_cast<size_t>(found - keys_.begin())] = std::move(value);
    return *this;
  }
  keys_.push_back(std::move(key));
  return push(std::move(value));
}

std::string Json::dump() const {
  std::string out;
  write(out);
  return out;
}

void Json::write(std::string& out) const {
  const auto escaped = [](const std::string& text) {
    return nlohmann::json(text).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  };
  if (kind_ == Kind::Null) {
    out += "null";
  } else if (kind_ == Kind::String) {
    out += escaped(text_);
  } else if (kind_ == Kind::Boolean || kind_ == Kind::Number) {
    out += text_;
  } else {
    out += kind_ == Kind::Array ? '[' : '{';
    for (size_t i = 0; i < items_.size(); ++i) {
      if (i > 0) out += ", ";
      if (kind_ == Kind::Object) out += escaped(keys_[i]) + ": ";
      items_[i].write(out);
    }
    out += kind_ == Kind::Array ? ']' : '}';
  }
}

}  // namespace histkeeper
