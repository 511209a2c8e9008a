#include "query/sql/parameters.h"

#include <map>

namespace histkeeper {
namespace {

// No server takes more.
constexpr size_t kMostParameters = 65'535;

// Maps the place of each placeholder among the lexemes to the number of its parameter.
std::map<size_t, size_t> placeholders(Words words, const Dialect& dialect) {
  std::map<size_t, size_t> found;
  for (size_t i = 0; i < words.size(); ++i) {
    // Where parameters have numbers, a question mark is an operator.
    if (words[i].kind != Lexeme::Kind::Parameter || (dialect.dollar_quotes && words[i].text == "?")) continue;
    const size_t number =
        words[i].text == "?" ? found.size() + 1 : parse_number<size_t>(words[i].text.substr(1)).value_or(0);
    if (number > 0 && number <= kMostParameters) found.emplace(i, number - 1);
  }
  return found;
}

// How many lexemes make up the constant there, with its sign or its type; 0 if there is none.
size_t constant_length(Words words, size_t at) {
  if (at >= words.size()) return 0;
  const Lexeme& first = words[at];
  if (first.is_literal() || first.kind == Lexeme::Kind::Parameter || first.is_any({"null", "true", "false"})) return 1;
  const bool leads = first.is_any({"-", "date", "time", "timestamp"}) || first.lowered.starts_with('_');
  return leads && at + 1 < words.size() && words[at + 1].is_literal() ? 2 : 0;
}

class ComparisonFinder {
 public:
  ComparisonFinder(const std::string& sql, const Dialect& dialect)
      : words_(without_comments(lex(sql, dialect))), placeholders_(placeholders(words_, dialect)) {}

  std::vector<Comparison> run() {
    using Kind = Comparison::Kind;
    for (size_t name = 0; name + 2 < words_.size(); ++name) {
      if (!words_[name].is_name()) continue;
      const Lexeme& sign = words_[name + 1];
      if (sign.is("=")) take(name, Kind::Equal, name + 2);
      if (sign.is_any({">", ">="})) take(name, Kind::AtLeast, name + 2);
      if (sign.is_any({"<", "<="})) take(name, Kind::AtMost, name + 2);
      if (sign.is("between")) {
        const size_t after = take(name, Kind::AtLeast, name + 2);
        if (is_at(after, "and")) take(name, Kind::AtMost, after + 1);
      }
      if (!sign.is("in") || !is_at(name + 2, "(")) continue;
      for (size_t at = name + 2; at == name + 2 || is_at(at, ",");) at = take(name, Kind::Equal, at + 1);
    }
    return std::move(found_);
  }

 private:
  bool is_at(size_t at, std::string_view word) const { return at < words_.size() && words_[at].is(word); }

  // Returns the place after the value.
  size_t take(size_t name, Comparison::Kind kind, size_t value) {
    const size_t after = value + constant_length(words_, value);
    const bool goes_on = after < words_.size() && words_[after].is_any({"+", "-", "*", "/", "%", "|"});
    if (after == value || goes_on) return after;
    found_.push_back({name >= 2 && words_[name - 1].is(".") ? words_[name - 2].lowered : "", words_[name].lowered, kind,
                      words_[value].begin, words_[after - 1].end,
                      placeholders_.contains(value) ? std::optional(placeholders_.at(value)) : std::nullopt});
    return after;
  }

  Lexemes words_;
  std::map<size_t, size_t> placeholders_;
  std::vector<Comparison> found_;
};

}  // namespace

std::string QueryText::inlined(const Dialect& dialect) const {
  if (!is_prepared()) return sql;
  const Lexemes words = lex(sql, dialect);
  std::string text;
  size_t copied = 0;
  for (const auto& [place, number] : placeholders(words, dialect)) {
    if (number >= parameters.size() || parameters[number].empty()) continue;
    // Two minus signs would start a comment, and a word would swallow a number.
    const bool needs_space = words[place].begin > 0 &&
                             std::string_view(" \n\t(,=<>").find(sql[words[place].begin - 1]) == std::string_view::npos;
    text += sql.substr(copied, words[place].begin - copied) + (needs_space ? " " : "") + parameters[number];
    copied = words[place].end;
  }
  return text + sql.substr(copied);
}

bool QueryText::lacks_values(const Dialect& dialect) const {
  return !placeholders(lex(inlined(dialect), dialect), dialect).empty();
}

std::optional<QueryText> as_call_of(const std::string& prepared, const std::string& logged, const Dialect& dialect) {
  const Lexemes wanted = without_comments(lex(prepared, dialect));
  const Lexemes given = without_comments(lex(logged, dialect));
  QueryText call{prepared};
  size_t at = 0;
  for (const Lexeme& word : wanted) {
    const bool is_parameter = word.kind == Lexeme::Kind::Parameter;
    const size_t length = is_parameter ? constant_length(given, at) : 1;
    if (length == 0 || at == given.size()) return std::nullopt;
    if (!is_parameter && (word.kind != given[at].kind ||
                          (word.is_literal() ? word.text != given[at].text : word.lowered != given[at].lowered)))
      return std::nullopt;
    if (is_parameter) call.parameters.push_back(source_of(Words(given).subspan(at, length), logged));
    at += length;
  }
  return at == given.size() ? std::optional(call) : std::nullopt;
}

std::vector<Comparison> find_comparisons(const std::string& sql, const Dialect& dialect) {
  return ComparisonFinder(sql, dialect).run();
}

QueryText with_value(QueryText query, const Comparison& comparison, const std::string& value) {
  if (comparison.parameter) {
    query.parameters.resize(std::max(query.parameters.size(), *comparison.parameter + 1));
    query.parameters[*comparison.parameter] = value;
  } else {
    query.sql.replace(comparison.begin, comparison.end - comparison.begin, value);
  }
  return query;
}

}  // namespace histkeeper
