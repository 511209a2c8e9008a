// Splits SQL into lexemes without knowing its grammar: statements from servers and files, and the expressions of
// `estimate`.

#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace histkeeper {

// How an engine spells text, names and comments. The defaults are standard SQL.
struct Dialect {
  bool backslash_escapes = false;    // in all text, and not just in E'...'
  bool backticks = false;            // they quote names
  bool double_quoted_text = false;   // rather than names
  bool hash_comments = false;        // and -- starts a comment only before a space
  bool executable_comments = false;  // /*! ... */ holds code
  bool nested_comments = false;
  bool dollar_quotes = false;
  bool digits_start_names = false;
};

struct Lexeme {
  // Unclosed is a quote or comment that runs to the end. End is for readers that look beyond the last lexeme.
  enum class Kind : uint8_t { End, Word, QuotedName, Text, Number, Parameter, Symbol, Comment, Unclosed };

  Kind kind = Kind::End;
  std::string text;     // without quotes; a backslash stays as it is
  std::string lowered;  // of a name or a symbol
  size_t begin = 0;
  size_t end = 0;

  // Whether it is this keyword, in lower case, or this symbol.
  bool is(std::string_view word) const { return (kind == Kind::Word || kind == Kind::Symbol) && lowered == word; }
  bool is_any(std::initializer_list<std::string_view> words) const;
  bool is_name() const { return kind == Kind::Word || kind == Kind::QuotedName; }
};
using Lexemes = std::vector<Lexeme>;

// Takes any text, however cut off or malformed.
Lexemes lex(std::string_view sql, const Dialect& dialect);
Lexemes without_comments(Lexemes lexemes);

// The statement on one line, with a question mark for each literal, and no comments.
std::string without_literals(std::string_view sql, const Dialect& dialect);

}  // namespace histkeeper
