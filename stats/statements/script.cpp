#include "stats/statements/script.h"

#include <algorithm>
#include <map>
#include <span>

#include "base/text.h"

namespace histkeeper {
namespace {

// Enough to meet different parameters, where a log may hold thousands.
constexpr int kLoggedPerShape = 3;

bool is_slow_log(const std::string& text) {
  return text.starts_with("# Query_time: ") || text.find("\n# Query_time: ") != std::string::npos;
}

// Blanks the lines that a server writes when it opens the log.
std::string without_log_headers(const std::string& text) {
  return join(split(text, '\n'), "\n", [](const std::string& line) {
    const bool header = line.ends_with("started with:") || line.starts_with("Tcp port: ") ||
                        line.starts_with("TCP Port: ") || (line.starts_with("Time") && line.ends_with("Argument"));
    return header ? "" : line;
  });
}

std::string refusal_of(std::span<const Lexeme> words) {
  if (words.back().kind == Lexeme::Kind::Unclosed) return "a quote or a comment in it is never closed";
  const auto verb = std::ranges::find_if(words, [](const Lexeme& word) { return !word.is("("); });
  if (verb == words.end() || verb->kind != Lexeme::Kind::Word) return "it is not a SELECT";
  if (!verb->is("select") && !verb->is("with")) return upper(verb->text) + " is not a SELECT";
  for (size_t i = 1; i < words.size(); ++i) {
    const Lexeme& word = words[i];
    const Lexeme& before = words[i - 1];
    if (word.is("into")) return "it writes INTO something";
    if (((word.is("update") || word.is("share")) && (before.is("for") || before.is("key"))) ||
        (before.is("lock") && word.is("in")))
      return "it locks rows";
    if ((word.is("update") || word.is("delete")) && (before.is("(") || before.is(")")))
      return upper(word.text) + " is not a SELECT";
  }
  return "";
}

// Besides the semicolon, the command-line clients take \g and \G.
size_t delimiter_length(const Lexemes& words, size_t at) {
  if (at == words.size() || words[at].is(";")) return 1;
  return words[at].is("\\") && at + 1 < words.size() && words[at + 1].is("g") ? 2 : 0;
}

}  // namespace

std::vector<ScriptStatement> read_script(const std::string& text, const Dialect& dialect) {
  const bool logged = is_slow_log(text);
  const std::string sql = logged ? without_log_headers(text) : text;
  const Lexemes all = lex(sql, dialect);
  std::vector<ScriptStatement> statements;
  std::map<std::string, int> shapes;
  ScriptStatement next{.line = 1};
  size_t counted = 0;
  for (size_t first = 0, end = 0; end <= all.size(); ++end) {
    const size_t delimiter = delimiter_length(all, end);
    if (delimiter == 0) continue;
    const Lexemes words = without_comments(
        {all.begin() + static_cast<ptrdiff_t>(std::min(first, end)), all.begin() + static_cast<ptrdiff_t>(end)});
    first = end + delimiter;
    if (words.empty()) continue;
    const size_t begin = words.front().begin;
    next.line += static_cast<size_t>(std::ranges::count(std::string_view(sql).substr(counted, begin - counted), '\n'));
    counted = begin;
    if (words.size() == 2 && words[0].is("use") && words[1].is_name()) {
      const size_t quotes = words[1].kind == Lexeme::Kind::QuotedName ? 1 : 0;
      next.schema = sql.substr(words[1].begin + quotes, words[1].end - words[1].begin - (2 * quotes));
      continue;
    }
    // A trailing comment stays, as it may close an executable one.
    next.text = sql.substr(begin, all[end - 1].end - begin);
    next.refusal = refusal_of(words);
    if (logged && (words[0].is("set") ||
                   ++shapes[without_literals(next.text, dialect)] > (next.refusal.empty() ? kLoggedPerShape : 1)))
      continue;
    statements.push_back(next);
  }
  return statements;
}

}  // namespace histkeeper
