#include "stats/statements/script.h"

#include <fmt/format.h>
#include <algorithm>
#include <map>
#include <span>
#include <utility>

#include "base/text.h"

namespace histkeeper {
namespace {

// Enough to meet different parameters, where a log may hold thousands.
constexpr int kLoggedPerShape = 3;

bool is_slow_log(const std::string& text) {
  return text.starts_with("# Query_time: ") || text.find("\n# Query_time: ") != std::string::npos;
}

// A line of a slow log as a script would have it. The servers write a header when they open the log, MySQL does not
// quote a schema's name, and MariaDB gives it for each statement, which helps where the log's start is missing.
std::string as_script_line(const std::string& line, const std::string& previous) {
  constexpr std::string_view kUse = "use ";
  constexpr std::string_view kSchema = "  Schema: ";
  const auto use = [](const std::string& schema) { return "use `" + replace_all(schema, "`", "``") + "`;"; };
  if (line.ends_with("started with:") || line.starts_with("Tcp port: ") || line.starts_with("TCP Port: ") ||
      (line.starts_with("Time") && line.ends_with("Argument")))
    return "";
  if (previous.starts_with('#') && line.starts_with(kUse) && line.ends_with(';') && !line.ends_with("`;"))
    return use(line.substr(kUse.size(), line.size() - kUse.size() - 1));
  const size_t schema = line.starts_with("# Thread_id: ") ? line.find(kSchema) : std::string::npos;
  if (schema == std::string::npos) return line;
  const size_t begin = schema + kSchema.size();
  return use(line.substr(begin, line.find("  ", begin) - begin));
}

std::string as_script(const std::string& log) {
  std::string previous;
  return join(split(log, '\n'), "\n",
              [&](const std::string& line) { return as_script_line(line, std::exchange(previous, line)); });
}

// Whether the statement chooses the schemas of those that follow.
bool chooses_schemas(const Lexemes& words) {
  const auto is_setting = [](const Lexeme& word) { return word.is_any({"search_path", "schema"}); };
  return words[0].is("use") ||
         (words[0].is_any({"set", "reset"}) &&
          std::ranges::any_of(std::span(words).first(std::min<size_t>(3, words.size())), is_setting));
}

// Nothing if they cannot be read.
std::optional<Strings> chosen_schemas(const Lexemes& words) {
  if (words[0].is("use")) {
    if (words.size() != 2 || !words[1].is_name()) return std::nullopt;
    return words[1].text.empty() ? Strings{} : Strings{words[1].text};
  }
  Strings schemas;
  for (const Lexeme& word : words) {
    if (word.is_any({"set", "reset", "local", "session", "search_path", "schema", "to", "=", ",", "default"})) continue;
    if (!word.is_name() && word.kind != Lexeme::Kind::Text) return std::nullopt;
    schemas.push_back(word.kind == Lexeme::Kind::Word ? word.lowered : word.text);
  }
  return schemas;
}

std::string refusal_of(std::span<const Lexeme> words) {
  if (words.back().kind == Lexeme::Kind::Unclosed) return "a quote or a comment in it is never closed";
  const auto verb = std::ranges::find_if(words, [](const Lexeme& word) { return !word.is("("); });
  if (verb == words.end() || verb->kind != Lexeme::Kind::Word) return "it is not a SELECT";
  if (!verb->is("select") && !verb->is("with")) return upper(verb->text) + " is not a SELECT";
  for (size_t i = 1; i < words.size(); ++i) {
    const Lexeme& word = words[i];
    const Lexeme& before = words[i - 1];
    if (word.is("value") && before.is("next") && i + 1 < words.size() && words[i + 1].is("for"))
      return "it advances a sequence";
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
  const std::string sql = logged ? as_script(text) : text;
  const Lexemes all = lex(sql, dialect);
  std::vector<ScriptStatement> statements;
  std::map<std::pair<Strings, std::string>, int> shapes;
  ScriptStatement next{.line = 1};
  size_t counted = 0;
  size_t unreadable_choice = 0;  // its line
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
    if (chooses_schemas(words)) {
      const auto schemas = chosen_schemas(words);
      next.schemas = schemas.value_or(Strings{});
      unreadable_choice = schemas ? 0 : next.line;
      continue;
    }
    // A trailing comment stays, as it may close an executable one.
    next.text = sql.substr(begin, all[end - 1].end - begin);
    next.refusal = unreadable_choice > 0
                       ? fmt::format("the choice of its schema in line {} cannot be read", unreadable_choice)
                       : refusal_of(words);
    if (logged && (words[0].is("set") || ++shapes[{next.schemas, without_literals(next.text, dialect)}] >
                                             (next.refusal.empty() ? kLoggedPerShape : 1)))
      continue;
    statements.push_back(next);
  }
  return statements;
}

}  // namespace histkeeper
