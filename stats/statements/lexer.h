// Splits whole SQL statements into lexemes, without knowing their grammar.

#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace histkeeper {

// How an engine spells text, names and comments. The defaults are standard SQL.
struct Dialect {
  bool backslash_escapes = false;    // in all text, and not just in E'...'
  bool backticks = false;            // they quote names, and double quotes enclose text
  bool hash_comments = false;        // and -- starts a comment only before a space
  bool executable_comments = false;  // /*! ... */ holds code
  bool nested_comments = false;
  bool dollar_quotes = false;
};

struct Lexeme {
  // Unclosed is a quote or comment that runs to the end. A parameter's marker is a Literal.
  enum class Kind : uint8_t { Word, QuotedName, Literal, Symbol, Comment, Unclosed };

  Kind kind = Kind::Symbol;
  std::string text;  // in lower case and without quotes; empty for a Literal, a Comment and an Unclosed
  size_t begin = 0;
  size_t end = 0;

  // Whether it is this keyword, in lower case, or this symbol.
  bool is(std::string_view word) const { return (kind == Kind::Word || kind == Kind::Symbol) && text == word; }
  bool is_name() const { return kind == Kind::Word || kind == Kind::QuotedName; }
};
using Lexemes = std::vector<Lexeme>;

// Takes any text, however cut off or malformed.
Lexemes lex(std::string_view sql, const Dialect& dialect);
Lexemes without_comments(Lexemes lexemes);

// The statement on one line, with a question mark for each literal, and no comments.
std::string without_literals(std::string_view sql, const Dialect& dialect);

}  // namespace histkeeper
