#include "query/sql/script.h"

#include <algorithm>

namespace histkeeper {
namespace {

bool is_utf8_text(std::string_view bytes) {
  const auto is_plain = [](char c) { return c > 0 && static_cast<unsigned char>(c) < 0x80; };
  return std::ranges::all_of(bytes, is_plain) ||
         (bytes.find('\0') == std::string_view::npos && valid_utf8(bytes) == bytes);
}

std::string from_latin1(std::string_view bytes) {
  return join(bytes, "", [](char c) { return c == 0 ? " " : encode_utf8(static_cast<unsigned char>(c)); });
}

// Text in latin1 has no control characters but for white space.
bool looks_binary(std::string_view bytes) {
  return std::ranges::any_of(
      bytes, [](unsigned char c) { return (c < ' ' && std::isspace(c) == 0) || (c >= 0x7F && c < 0xA0); });
}

class ScriptSplitter {
 public:
  ScriptSplitter(std::string_view text, size_t line, ClientSession& session, const StatementHandler& handle)
      : text_(text), line_(line), session_(session), dialect_(session.dialect()), handle_(handle) {}

  void run() {
    for (Lexeme next; (next = lexer_.next()).kind != Lexeme::Kind::End;) {
      if (ends_use(next)) finish();
      if (next.is("\\")) {
        take_client_command(next);
      } else if (words_.empty() && next.is("delimiter") && dialect_.backticks) {
        const std::string_view chosen = trim(rest_of_line(next.end));
        if (!chosen.empty()) delimiter_ = chosen;
      } else {
        take(std::move(next));
      }
    }
    finish();
  }

 private:
  // The client takes USE without a delimiter.
  bool ends_use(const Lexeme& next) const {
    return words_.size() == 2 && words_[0].is("use") && text_.find('\n', end_) < next.begin;
  }

  std::string_view rest_of_line(size_t from) {
    const size_t end = std::min(text_.find('\n', from), text_.size());
    lexer_.continue_at(end);
    return text_.substr(from, end - from);
  }

  void take(Lexeme next) {
    // A delimiter such as $$ may touch the word before it.
    const bool may_hold =
        next.kind == Lexeme::Kind::Word || next.kind == Lexeme::Kind::Number || next.kind == Lexeme::Kind::Symbol;
    const size_t found = may_hold
                             ? text_.substr(next.begin, next.end - next.begin + delimiter_.size() - 1).find(delimiter_)
                             : std::string_view::npos;
    if (found == std::string_view::npos) {
      add(std::move(next));
      return;
    }
    lexer_.continue_at(next.begin + found + delimiter_.size());
    if (found > 0)
      add({next.kind, next.text.substr(0, found), next.lowered.substr(0, found), next.begin, next.begin + found});
    const bool has_rows =
        words_.size() > 2 && words_[0].is("copy") && std::ranges::count(words_, "stdin", &Lexeme::lowered) > 0;
    finish();
    if (has_rows) lexer_.continue_at(std::min(text_.find("\n\\.", next.begin), text_.size()));
  }

  // A trailing comment stays, as it may close an executable one.
  void add(Lexeme lexeme) {
    end_ = lexeme.end;
    if (lexeme.kind != Lexeme::Kind::Comment) words_.push_back(std::move(lexeme));
  }

  void take_client_command(const Lexeme& backslash) {
    if (dialect_.backticks) {
      const bool sends = lower(text_.substr(backslash.end, 1)) == "g";
      if (!sends) {
        add(backslash);
        return;
      }
      lexer_.continue_at(backslash.end + 1);
      finish();
      return;
    }
    Strings parts = split(trim(replace_all(rest_of_line(backslash.end), "\t", " ")), ' ');
    std::erase(parts, "");
    const std::string command = parts.empty() ? "" : parts[0];
    finish();
    if (parts.size() > 1 && (command == "c" || command == "connect")) session_.connect(parts[1]);
    if (parts.size() > 2 && command == "set") {
      const std::string value = join(Strings(parts.begin() + 2, parts.end()), " ");
      const Lexemes words = lex(value, dialect_);
      session_.client_variables()[parts[1]] =
          words.size() == 1 && words[0].kind == Lexeme::Kind::Text ? words[0].text : value;
    }
    if (contains({"i", "ir", "include", "include_relative"}, command))
      handle_({.line = line_at(backslash.begin),
               .text = {"\\" + command},
               .refusal = "it includes another file; give that one too"});
  }

  size_t line_at(size_t position) {
    line_ += static_cast<size_t>(std::ranges::count(text_.substr(counted_, position - counted_), '\n'));
    counted_ = position;
    return line_;
  }

  void finish() {
    if (words_.empty()) return;
    const size_t begin = words_[0].begin;
    std::string sql(text_.substr(begin, end_ - begin));
    for (Lexeme& word : words_) {
      word.begin -= begin;
      word.end -= begin;
    }
    if (!is_utf8_text(sql)) {
      sql = as_utf8_sql(sql, dialect_);
      words_ = without_comments(lex(sql, dialect_));
    }
    auto statement = words_.empty() ? std::nullopt : session_.take(sql, words_, line_at(begin));
    words_.clear();
    if (statement) handle_(std::move(*statement));
  }

  std::string_view text_;
  size_t line_;
  size_t counted_ = 0;  // up to where the lines are
  ClientSession& session_;
  const Dialect& dialect_;
  const StatementHandler& handle_;
  Lexer lexer_{text_, dialect_};
  std::string_view delimiter_ = ";";
  Lexemes words_;
  size_t end_ = 0;
};

}  // namespace

std::string as_utf8_sql(std::string_view sql, const Dialect& dialect) {
  if (is_utf8_text(sql)) return std::string(sql);
  std::string text;
  size_t copied = 0;
  bool is_binary = false;
  for (const Lexeme& lexeme : lex(sql, dialect)) {
    const std::string_view source = sql.substr(lexeme.begin, lexeme.end - lexeme.begin);
    text += from_latin1(sql.substr(copied, lexeme.begin - copied));
    if (is_utf8_text(source)) {
      text += source;
    } else if (lexeme.kind == Lexeme::Kind::Text && dialect.backslash_escapes && (is_binary || looks_binary(source))) {
      text += " X'" + to_hex(unescaped(source)) + "'";
    } else {
      text += from_latin1(source);
    }
    is_binary = lexeme.is("_binary");
    copied = lexeme.end;
  }
  return text;
}

void read_script(std::string_view text, size_t line, ClientSession& session, const StatementHandler& handle) {
  ScriptSplitter(text, line, session, handle).run();
}

std::vector<ScriptStatement> read_script(std::string_view text, const Dialect& dialect) {
  std::vector<ScriptStatement> statements;
  ClientSession session(dialect);
  read_script(text, 1, session, [&](ScriptStatement statement) { statements.push_back(std::move(statement)); });
  return statements;
}

}  // namespace histkeeper
