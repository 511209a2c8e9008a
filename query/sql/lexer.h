// Splits SQL into lexemes without knowing its grammar: statements from servers and files, and the expressions of
// `estimate`.

#pragma once

#include <cstdint>
#include <span>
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
  bool is_literal() const { return kind == Kind::Text || kind == Kind::Number; }
};
using Lexemes = std::vector<Lexeme>;
using Words = std::span<const Lexeme>;

// Takes any text, however cut off or malformed. Both arguments must outlive it.
class Lexer {
 public:
  Lexer(std::string_view sql, const Dialect& dialect) : sql_(sql), dialect_(dialect) {}

  // After the last lexeme, it returns one of the kind End.
  Lexeme next();
  void continue_at(size_t position) { at_ = position; }

 private:
  char peek(size_t ahead = 0) const { return at_ + ahead < sql_.size() ? sql_[at_ + ahead] : '\0'; }
  bool at(std::string_view text) const { return at_ < sql_.size() && sql_.substr(at_).starts_with(text); }
  bool follows_name() const;
  void skip(bool (*belongs)(char));
  bool accept(std::string_view text);
  Lexeme::Kind scan();
  Lexeme::Kind word();
  Lexeme::Kind number();
  Lexeme::Kind comment();
  Lexeme::Kind quoted(Lexeme::Kind kind, bool escapes);
  Lexeme::Kind dollar();

  std::string_view sql_;
  const Dialect& dialect_;
  size_t at_ = 0;
  bool in_executable_comment_ = false;
};

Lexemes lex(std::string_view sql, const Dialect& dialect);
Lexemes without_comments(Lexemes lexemes);

// The part of `sql` from the first of its lexemes to the last.
std::string source_of(Words words, std::string_view sql);
// Splits at a word or a symbol, where that stands outside all parentheses and brackets.
std::vector<Words> split_at(Words words, std::string_view separator);
// Where the parenthesis or bracket at `open` is closed; past the end if it is not.
size_t closing_of(Words words, size_t open);
// What a literal of the kind Text stands for, where backslashes escape.
std::string unescaped(std::string_view source);

// The statement on one line, with a question mark for each literal, and no comments.
std::string without_literals(std::string_view sql, const Dialect& dialect);

}  // namespace histkeeper
