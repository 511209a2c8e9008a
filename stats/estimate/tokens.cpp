#include "stats/estimate/tokens.h"

#include <fmt/format.h>

#include "stats/estimate/predicate.h"

namespace histkeeper {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_word_part(char c) {
  return static_cast<unsigned char>(c) >= 0x80 || std::isalnum(c) != 0 || c == '_' || c == '$';
}

}  // namespace

Tokens::Tokens(std::string source, Instant now) : source_(std::move(source)), now_(now) {
  if (source_.size() > kMaxExpressionBytes) {
    throw UsageError(fmt::format("the expression is longer than {} bytes", kMaxExpressionBytes));
  }
  for (size_t at = 0; (at = source_.find_first_not_of(" \t\r\n", at)) != std::string::npos; at = tokens_.back().end) {
    tokens_.push_back(scan(at));
  }
  tokens_.push_back({.begin = source_.size(), .end = source_.size()});
}

Token Tokens::scan(size_t begin) const {
  const char first = source_[begin];
  if (first == '\'' || first == '"' || first == '`') return scan_quoted(begin);
  size_t end = begin + 1;
  Token::Kind kind = Token::Kind::Symbol;
  if (is_digit(first) || (first == '.' && is_digit(source_[end]))) {
    kind = Token::Kind::Number;
    const bool hex = source_[end] == 'x';
    const auto signs_exponent = [&] {
      return !hex && (source_[end] == '-' || source_[end] == '+') &&
             (source_[end - 1] == 'e' || source_[end - 1] == 'E');
    };
    while (is_word_part(source_[end]) || source_[end] == '.' || signs_exponent()) ++end;
  } else if (is_word_part(first)) {
    kind = Token::Kind::Word;
    while (is_word_part(source_[end])) ++end;
  } else if (contains({"<=", ">=", "<>", "!="}, std::string_view(source_).substr(begin, 2))) {
    ++end;
  }
  return {kind, source_.substr(begin, end - begin), begin, end};
}

Token Tokens::scan_quoted(size_t begin) const {
  const char quote = source_[begin];
  Token token{.kind = quote == '\'' ? Token::Kind::Text : Token::Kind::QuotedName, .begin = begin};
  for (size_t at = begin + 1; at < source_.size(); ++at) {
    if (source_[at] == quote && source_[at + 1] != quote) {
      token.end = at + 1;
      return token;
    }
    at += source_[at] == quote ? 1 : 0;
    token.text += source_[at];
  }
  fail("this quote is never closed", begin);
}

Token Tokens::take() {
  const Token& token = peek();
  if (token.kind != Token::Kind::End) ++next_;
  return token;
}

bool Tokens::at(std::string_view word, size_t ahead) const {
  const Token& token = peek(ahead);
  return (token.kind == Token::Kind::Word || token.kind == Token::Kind::Symbol) && upper(token.text) == word;
}

bool Tokens::accept(std::string_view word) {
  if (!at(word)) return false;
  take();
  return true;
}

void Tokens::expect(std::string_view word) {
  if (!accept(word)) fail(fmt::format("expected {}", word));
}

std::string Tokens::source_from(size_t begin) const { return source_.substr(begin, tokens_[next_ - 1].end - begin); }

void Tokens::fail(const std::string& message, size_t offset) const {
  constexpr size_t kContext = 50;
  const size_t from = offset > kContext ? offset - kContext : 0;
  const std::string_view source = source_;
  const std::string before = printable(source.substr(from, offset - from));
  throw UsageError(fmt::format("{} at character {}\n  {}{}\n  {}^", message,
                               count_characters(source.substr(0, offset)) + 1, before,
                               printable(source.substr(offset, kContext)), std::string(count_characters(before), ' ')));
}

Tokens::Nesting::Nesting(Tokens& tokens) : tokens_(tokens) {
  if (tokens.depth_ >= kMaxExpressionDepth)
    tokens.fail(fmt::format("nested more than {} levels deep", kMaxExpressionDepth));
  ++tokens.depth_;
}

}  // namespace histkeeper
