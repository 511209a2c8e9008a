#include "tools/estimate/constant.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <map>

#include "tools/estimate/moments.h"

namespace histkeeper {
namespace {

struct Function {
  size_t least;
  size_t most;
  std::string (*apply)(const Strings&);
};

long double numeric(const std::string& text) { return position({.data_type = DataType::Decimal}, text).value_or(0); }

std::string spelled(long double number) {
  if (!std::isfinite(static_cast<double>(number))) throw Error("the result is not a finite number");
  if (number == 0) return "0";
  // Fifteen digits hide the binary error of sums such as 0.1 + 0.2.
  const bool whole = number == std::trunc(number) && std::abs(number) < 2e19L;
  return whole ? fmt::format("{:.0f}", number) : fmt::format("{:.15g}", static_cast<double>(number));
}

const std::map<std::string, Function>& functions() {
  static const std::map<std::string, Function> kFunctions = [] {
    std::map<std::string, Function> all = {
        {"ABS", {1, 1, [](const Strings& a) { return spelled(std::abs(numeric(a[0]))); }}},
        {"FLOOR", {1, 1, [](const Strings& a) { return spelled(std::floor(numeric(a[0]))); }}},
        {"CEIL", {1, 1, [](const Strings& a) { return spelled(std::ceil(numeric(a[0]))); }}},
        {"ROUND",
         {1, 2,
          [](const Strings& a) {
            const long double unit = a.size() > 1 ? std::pow(10.0L, std::trunc(numeric(a[1]))) : 1;
            return spelled(std::round(numeric(spelled(numeric(a[0]) * unit))) / unit);
          }}},
        {"SIGN",
         {1, 1, [](const Strings& a) { return spelled(numeric(a[0]) == 0 ? 0 : std::copysign(1.0L, numeric(a[0]))); }}},
        {"SQRT", {1, 1, [](const Strings& a) { return spelled(std::sqrt(numeric(a[0]))); }}},
        {"POW", {2, 2, [](const Strings& a) { return spelled(std::pow(numeric(a[0]), numeric(a[1]))); }}},
        {"MOD", {2, 2, [](const Strings& a) { return spelled(std::fmod(numeric(a[0]), numeric(a[1]))); }}},
        {"LOWER", {1, 1, [](const Strings& a) { return lower(a[0]); }}},
        {"UPPER", {1, 1, [](const Strings& a) { return upper(a[0]); }}},
        {"CHAR_LENGTH", {1, 1, [](const Strings& a) { return std::to_string(count_characters(a[0])); }}},
        {"CONCAT", {1, SIZE_MAX, [](const Strings& a) { return join(a, ""); }}}};
    all["CEILING"] = all["CEIL"];
    all["POWER"] = all["POW"];
    return all;
  }();
  return kFunctions;
}

class ConstantReader {
 public:
  explicit ConstantReader(Tokens& tokens) : tokens_(tokens) {}

  Cell sum() {
    Cell value = product();
    while (tokens_.at("+") || tokens_.at("-")) {
      const Lexeme symbol = tokens_.take();
      value = tokens_.accept("INTERVAL") ? add_interval(tokens_, value, symbol.text == "+" ? 1 : -1)
                                         : calculate(symbol, value, product());
    }
    return value;
  }

 private:
  Cell product() {
    Cell value = operand();
    while (tokens_.at("*") || tokens_.at("/") || tokens_.at("%")) {
      const Lexeme symbol = tokens_.take();
      value = calculate(symbol, value, operand());
    }
    return value;
  }

  Cell calculate(const Lexeme& symbol, const Cell& left, const Cell& right) const {
    if (!left || !right) return std::nullopt;
    try {
      const long double a = numeric(*left);
      const long double b = numeric(*right);
      if (symbol.text == "+") return spelled(a + b);
      if (symbol.text == "-") return spelled(a - b);
      if (symbol.text == "*") return spelled(a * b);
      return spelled(symbol.text == "/" ? a / b : std::fmod(a, b));
    } catch (const Error& error) {
      tokens_.fail(error.what(), symbol.begin);
    }
  }

  Cell operand() {
    const Tokens::Nesting nesting(tokens_);
    if (!at_constant(tokens_)) tokens_.fail("expected a constant (text goes in single quotes)");
    if (at_present(tokens_)) return read_present(tokens_);
    const Lexeme token = tokens_.take();
    if (token.kind == Lexeme::Kind::Text) return token.text;
    if (token.kind == Lexeme::Kind::Number) return number(token, "");
    if (token.text == "(") {
      Cell value = sum();
      tokens_.expect(")");
      return value;
    }
    // A literal keeps all its digits, which arithmetic would round.
    if (token.text == "-" && tokens_.peek().kind == Lexeme::Kind::Number) return number(tokens_.take(), "-");
    if (token.kind == Lexeme::Kind::Symbol) return calculate(token, "0", operand());
    const std::string word = upper(token.text);
    if (tokens_.accept("(")) return call(token);
    if (word == "NULL") return std::nullopt;
    if (word == "TRUE" || word == "FALSE") return lower(word);
    return tokens_.take().text;  // DATE '...' and its kin
  }

  std::string number(const Lexeme& token, const std::string& sign) const {
    if (token.text.starts_with("0x")) return sign + "0x" + upper(token.text.substr(2));
    if (!parse_number<long double>(token.text)) tokens_.fail("malformed number", token.begin);
    return sign + token.text;
  }

  Cell call(const Lexeme& name) {
    const auto found = functions().find(upper(name.text));
    if (found == functions().end()) {
      tokens_.fail("unknown function; known are " + join(functions(), ", ", [](const auto& f) { return f.first; }),
                   name.begin);
    }
    Strings arguments;
    bool null = false;
    do {
      const Cell argument = sum();
      null = null || !argument;
      arguments.push_back(argument.value_or(""));
    } while (tokens_.accept(","));
    tokens_.expect(")");
    const Function& function = found->second;
    if (arguments.size() < function.least || arguments.size() > function.most)
      tokens_.fail("wrong number of arguments", name.begin);
    if (null) return std::nullopt;
    try {
      return function.apply(arguments);
    } catch (const Error& error) {
      tokens_.fail(error.what(), name.begin);
    }
  }

  Tokens& tokens_;
};

}  // namespace

bool at_constant(const Tokens& tokens) {
  const Lexeme::Kind kind = tokens.peek().kind;
  if (kind == Lexeme::Kind::Number || kind == Lexeme::Kind::Text || at_present(tokens)) return true;
  if (tokens.at("DATE") || tokens.at("TIME") || tokens.at("TIMESTAMP")) {
    if (tokens.peek(1).kind == Lexeme::Kind::Text) return true;
  }
  return tokens.at("(") || tokens.at("-") || tokens.at("+") || tokens.at("NULL") || tokens.at("TRUE") ||
         tokens.at("FALSE") || (kind == Lexeme::Kind::Word && tokens.at("(", 1));
}

Cell read_constant(Tokens& tokens) { return ConstantReader(tokens).sum(); }

}  // namespace histkeeper
