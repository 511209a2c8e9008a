#include "tools/estimate/tokens.h"

#include <fmt/format.h>

#include "base/error.h"
#include "base/text.h"

namespace histkeeper {
namespace {

// It takes the quoting of every engine, and reads 1--2 as a difference.
constexpr Dialect kExpressionDialect{.backticks = true, .hash_comments = true};

}  // namespace

Tokens::Tokens(std::string source, Instant now) : source_(std::move(source)), now_(now) {
  if (source_.size() > kMaxExpressionBytes) {
    throw UsageError(fmt::format("the expression is longer than {} bytes", kMaxExpressionBytes));
  }
  tokens_ = without_comments(lex(source_, kExpressionDialect));
  if (!tokens_.empty() && tokens_.back().kind == Lexeme::Kind::Unclosed)
    fail(tokens_.back().text.starts_with("/*") ? "this comment is never closed" : "this quote is never closed",
         tokens_.back().begin);
  // What a prefix makes of a text differs by engine.
  for (const Lexeme& token : tokens_) {
    if (token.kind == Lexeme::Kind::Text && source_[token.begin] != '\'') fail("a text takes no prefix", token.begin);
  }
  tokens_.push_back({.begin = source_.size(), .end = source_.size()});
}

Lexeme Tokens::take() {
  const Lexeme& token = peek();
  if (token.kind != Lexeme::Kind::End) ++next_;
  return token;
}

bool Tokens::at(std::string_view word, size_t ahead) const { return peek(ahead).is(lower(word)); }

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
