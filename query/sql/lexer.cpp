#include "query/sql/lexer.h"

#include <algorithm>
#include <cctype>

#include "base/text.h"

namespace histkeeper {
namespace {

using LexemeKind = Lexeme::Kind;

bool is_decimal_digit(char c) { return c >= '0' && c <= '9'; }
bool is_name_part(char c) { return static_cast<unsigned char>(c) >= 0x80 || std::isalnum(c) != 0 || c == '_'; }
bool is_blank(char c) { return static_cast<unsigned char>(c) <= ' '; }

// A prefix such as the x of x'AB', and dollar quotes, stay.
std::string without_quotes(std::string_view source) {
  if (source.front() != source.back() || source.front() == '$') return std::string(source);
  return replace_all(source.substr(1, source.size() - 2), std::string(2, source.front()), source.substr(0, 1));
}

}  // namespace

Lexeme Lexer::next() {
  skip(is_blank);
  Lexeme lexeme{.begin = at_, .end = at_};
  if (at_ >= sql_.size()) return lexeme;
  lexeme.kind = scan();
  lexeme.end = at_ = std::min(at_, sql_.size());
  const std::string_view source = sql_.substr(lexeme.begin, lexeme.end - lexeme.begin);
  const bool is_quoted = lexeme.kind == LexemeKind::QuotedName || lexeme.kind == LexemeKind::Text;
  lexeme.text = is_quoted ? without_quotes(source) : source;
  if (lexeme.is_name() || lexeme.kind == LexemeKind::Symbol) lexeme.lowered = lower(lexeme.text);
  return lexeme;
}

void Lexer::skip(bool (*belongs)(char)) {
  while (at_ < sql_.size() && belongs(sql_[at_])) ++at_;
}

bool Lexer::accept(std::string_view text) {
  if (!at(text)) return false;
  at_ += text.size();
  return true;
}

LexemeKind Lexer::scan() {
  const char first = peek();
  if ((dialect_.hash_comments && first == '#') || (at("--") && (!dialect_.hash_comments || is_blank(peek(2))))) {
    skip([](char c) { return c != '\n' && c != '\r'; });
    return LexemeKind::Comment;
  }
  if (dialect_.executable_comments && (accept("/*!") || accept("/*M!"))) {
    in_executable_comment_ = true;
    skip(is_decimal_digit);
    return LexemeKind::Comment;
  }
  if (in_executable_comment_ && accept("*/")) {
    in_executable_comment_ = false;
    return LexemeKind::Comment;
  }
  if (accept("/*")) return comment();
  if (first == '\'' || (first == '"' && dialect_.double_quoted_text))
    return quoted(LexemeKind::Text, dialect_.backslash_escapes);
  if (first == '"' || (first == '`' && dialect_.backticks)) return quoted(LexemeKind::QuotedName, false);
  if (first == '$' && dialect_.dollar_quotes) return dollar();
  if (is_decimal_digit(first) || (first == '.' && is_decimal_digit(peek(1)) && !follows_name())) return number();
  if (!is_name_part(first)) {
    if (!accept("<=") && !accept(">=") && !accept("<>") && !accept("!=")) ++at_;
    return first == '?' ? LexemeKind::Parameter : LexemeKind::Symbol;
  }
  if (peek(1) == '\'' && std::string_view("bBeEnNxX").find(first) != std::string_view::npos) {
    ++at_;
    return quoted(LexemeKind::Text, dialect_.backslash_escapes || first == 'e' || first == 'E');
  }
  return word();
}

bool Lexer::follows_name() const { return at_ > 0 && (is_name_part(sql_[at_ - 1]) || sql_[at_ - 1] == '`'); }

LexemeKind Lexer::word() {
  skip([](char c) { return is_name_part(c) || c == '$'; });
  return LexemeKind::Word;
}

LexemeKind Lexer::number() {
  const bool has_radix = at("0x") || at("0b");
  const size_t begin = at_;
  skip([](char c) { return is_decimal_digit(c) || c == '.'; });
  const bool is_whole = sql_.substr(begin, at_ - begin).find('.') == std::string_view::npos;
  const size_t sign = peek(1) == '-' || peek(1) == '+' ? 1 : 0;
  if ((peek() == 'e' || peek() == 'E') && is_decimal_digit(peek(1 + sign))) {
    at_ += 1 + sign;
  } else if (dialect_.digits_start_names && is_whole && !has_radix && is_name_part(peek())) {
    return word();
  }
  skip([](char c) { return is_name_part(c) || c == '.'; });
  return LexemeKind::Number;
}

LexemeKind Lexer::comment() {
  for (int depth = 1; at_ < sql_.size();) {
    if (accept("*/")) {
      if (--depth == 0) return LexemeKind::Comment;
    } else if (dialect_.nested_comments && accept("/*")) {
      ++depth;
    } else {
      ++at_;
    }
  }
  return LexemeKind::Unclosed;
}

LexemeKind Lexer::quoted(LexemeKind kind, bool escapes) {
  const char quote = sql_[at_++];
  while (at_ < sql_.size()) {
    const char next = sql_[at_++];
    if (next == quote && peek() != quote) return kind;
    if (next == quote || (next == '\\' && escapes)) ++at_;
  }
  return LexemeKind::Unclosed;
}

// $1, or text between two of $tag$.
LexemeKind Lexer::dollar() {
  const size_t begin = at_++;
  if (is_decimal_digit(peek())) {
    skip(is_decimal_digit);
    return LexemeKind::Parameter;
  }
  skip(is_name_part);
  if (!accept("$")) return LexemeKind::Symbol;
  const std::string_view tag = sql_.substr(begin, at_ - begin);
  const size_t end = sql_.find(tag, at_);
  at_ = end == std::string_view::npos ? sql_.size() : end + tag.size();
  return end == std::string_view::npos ? LexemeKind::Unclosed : LexemeKind::Text;
}

bool Lexeme::is_any(std::initializer_list<std::string_view> words) const {
  return std::ranges::any_of(words, [&](std::string_view word) { return is(word); });
}

Lexemes lex(std::string_view sql, const Dialect& dialect) {
  Lexemes lexemes;
  Lexer lexer(sql, dialect);
  for (Lexeme lexeme; (lexeme = lexer.next()).kind != LexemeKind::End;) lexemes.push_back(std::move(lexeme));
  return lexemes;
}

Lexemes without_comments(Lexemes lexemes) {
  std::erase_if(lexemes, [](const Lexeme& lexeme) { return lexeme.kind == LexemeKind::Comment; });
  return lexemes;
}

std::string source_of(Words words, std::string_view sql) {
  return words.empty() ? "" : std::string(sql.substr(words.front().begin, words.back().end - words.front().begin));
}

size_t closing_of(Words words, size_t open) {
  int depth = 0;
  for (size_t i = open; i < words.size(); ++i) {
    if (words[i].is_any({"(", "["})) ++depth;
    if (words[i].is_any({")", "]"}) && --depth == 0) return i;
  }
  return words.size();
}

std::vector<Words> split_at(Words words, std::string_view separator) {
  std::vector<Words> parts;
  size_t first = 0;
  for (size_t i = 0; i < words.size(); ++i) {
    if (words[i].is_any({"(", "["})) {
      i = closing_of(words, i);
    } else if (words[i].is(separator)) {
      parts.push_back(words.subspan(first, i - first));
      first = i + 1;
    }
  }
  if (!words.empty()) parts.push_back(words.subspan(first));
  return parts;
}

std::string unescaped(std::string_view source) {
  constexpr std::string_view kLetters = "0bnrtZ";
  constexpr std::string_view kBytes("\0\b\n\r\t\x1A", 6);
  const char quote = source.back();
  std::string text;
  for (size_t i = source.find(quote) + 1; i + 1 < source.size(); ++i) {
    const bool is_escape = source[i] == '\\' && source[i + 1] != '%' && source[i + 1] != '_';
    if (is_escape || source[i] == quote) ++i;
    const size_t letter = is_escape ? kLetters.find(source[i]) : std::string_view::npos;
    text += letter == std::string_view::npos ? source[i] : kBytes[letter];
  }
  return text;
}

std::string without_literals(std::string_view sql, const Dialect& dialect) {
  std::string text;
  size_t last_end = 0;
  for (const Lexeme& lexeme : without_comments(lex(sql, dialect))) {
    if (!text.empty() && lexeme.begin > last_end) text += ' ';
    text += lexeme.lowered.empty() ? "?" : sql.substr(lexeme.begin, lexeme.end - lexeme.begin);
    last_end = lexeme.end;
  }
  return text;
}

}  // namespace histkeeper
