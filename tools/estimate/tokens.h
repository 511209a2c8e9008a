// Hands out the lexemes of an SQL expression one by one, and points to the one at fault.
#pragma once

#include <string>

#include "base/time.h"
#include "query/sql/lexer.h"

namespace histkeeper {

constexpr size_t kMaxExpressionBytes = 65536;
constexpr size_t kMaxExpressionDepth = 64;

class Tokens {
 public:
  // `now` is what NOW() stands for.
  explicit Tokens(std::string source, Instant now = {});
  Instant now() const { return now_; }

  const Lexeme& peek(size_t ahead = 0) const { return tokens_[std::min(next_ + ahead, tokens_.size() - 1)]; }
  Lexeme take();
  // Whether a token is this keyword (in capitals) or symbol.
  bool at(std::string_view word, size_t ahead = 0) const;
  bool accept(std::string_view word);
  void expect(std::string_view word);
  // The source from `begin` to the end of the last token taken.
  std::string source_from(size_t begin) const;
  // Throws UsageError that shows the source with a caret under `offset`.
  [[noreturn]] void fail(const std::string& message, size_t offset) const;
  [[noreturn]] void fail(const std::string& message) const { fail(message, peek().begin); }

  // Counts a level of nesting for as long as it lives, and refuses to go past the limit.
  class Nesting {
   public:
    explicit Nesting(Tokens& tokens);
    Nesting(const Nesting&) = delete;
    Nesting& operator=(const Nesting&) = delete;
    ~Nesting() { --tokens_.depth_; }

   private:
    Tokens& tokens_;
  };

 private:
  std::string source_;
  Instant now_;
  Lexemes tokens_;
  size_t next_ = 0;
  size_t depth_ = 0;
};

}  // namespace histkeeper
