#include "query/sql/session.h"

#include <fmt/format.h>
#include <algorithm>
#include <utility>

namespace histkeeper {
namespace {

// A log may hold a new name for each call.
constexpr size_t kMostRemembered = 1000;

// No other setting is taken from a file, as it might lift a limit or change how a statement is read.
bool bears_on_plans(const std::string& setting) {
  static const Strings kPatterns = {"enable_*",
                                    "optimizer_switch",
                                    "optimizer_search_depth",
                                    "optimizer_prune_level",
                                    "optimizer_use_condition_selectivity",
                                    "*_cost",
                                    "*_collapse_limit",
                                    "geqo*",
                                    "jit",
                                    "work_mem",
                                    "hash_mem_multiplier",
                                    "effective_cache_size",
                                    "plan_cache_mode",
                                    "max_parallel_workers_per_gather",
                                    "collation_connection",
                                    "timezone",
                                    "time_zone",
                                    "datestyle",
                                    "join_buffer_size",
                                    "join_cache_level",
                                    "sort_buffer_size",
                                    "use_stat_tables",
                                    "eq_range_index_dive_limit",
                                    "max_seeks_for_key"};
  const bool is_plain = setting.find_first_not_of("abcdefghijklmnopqrstuvwxyz_") == std::string::npos;
  return is_plain &&
         std::ranges::any_of(kPatterns, [&](const std::string& pattern) { return glob_match(pattern, setting); });
}

bool is_constant(Words value) {
  if (value.size() == 2 && value[0].is("-")) value = value.subspan(1);
  return value.size() == 1 && (value[0].is_literal() || value[0].kind == Lexeme::Kind::Word);
}

// Nothing if they cannot be read.
std::optional<Strings> search_path(Words words) {
  Strings schemas;
  for (const Lexeme& word : words) {
    if (word.is_any({"to", "=", ",", "default"})) continue;
    if (!word.is_name() && word.kind != Lexeme::Kind::Text) return std::nullopt;
    schemas.push_back(word.kind == Lexeme::Kind::Word ? word.lowered : word.text);
  }
  return schemas;
}

std::string refusal_of_words(Words words) {
  if (words.empty()) return "it is not a SELECT";
  if (words.back().kind == Lexeme::Kind::Unclosed) return "a quote or a comment in it is never closed";
  const auto verb = std::ranges::find_if(words, [](const Lexeme& word) { return !word.is("("); });
  if (verb == words.end() || verb->kind != Lexeme::Kind::Word) return "it is not a SELECT";
  if (!verb->is("select") && !verb->is("with")) return upper(verb->text) + " is not a SELECT";
  for (size_t i = 1; i < words.size(); ++i) {
    const Lexeme& word = words[i];
    const Lexeme& before = words[i - 1];
    if (word.is(";")) return "it is more than one statement";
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

template <class Value>
void remember(std::map<std::string, Value>& known, const std::string& name, Value value) {
  if (known.size() == kMostRemembered) known.clear();
  known[name] = std::move(value);
}

}  // namespace

std::string refusal_of(const QueryText& query, const Dialect& dialect) {
  std::string refusal = refusal_of_words(without_comments(lex(query.inlined(dialect), dialect)));
  if (!refusal.empty()) return refusal;
  // A parameter that the text does not use is evaluated all the same.
  const bool calls = std::ranges::any_of(query.parameters, [&](const std::string& value) {
    return std::ranges::any_of(lex(value, dialect), [](const Lexeme& word) { return word.is_any({"(", ")", ";"}); });
  });
  return calls ? "a parameter of it is no constant" : "";
}

void ClientSession::use(const std::string& schema) {
  state_.schemas = schema.empty() ? Strings{} : Strings{schema};
  state_.unreadable_choice = 0;
}

void ClientSession::connect(const std::string& database) {
  database_ = database;
  state_ = {};
  prepared_.clear();
}

std::optional<ScriptStatement> ClientSession::take(const std::string& sql, Words words, size_t line) {
  const Lexeme& verb = words[0];
  ScriptStatement statement{.line = line, .text = {sql}, .database = database_};
  if (verb.is_any({"commit", "rollback", "end"}) && before_local_) state_ = *std::exchange(before_local_, std::nullopt);
  statement.is_query = verb.is_any({"select", "with", "execute", "("});
  if (verb.is("use")) {
    const bool is_readable = words.size() == 2 && words[1].is_name();
    use(is_readable ? words[1].text : "");
    state_.unreadable_choice = is_readable ? 0 : line;
    return std::nullopt;
  }
  if (verb.is_any({"set", "reset", "discard", "prepare", "deallocate"})) {
    if (verb.is("prepare")) statement.refusal = prepare(sql, words);
    if (!verb.is_any({"prepare", "deallocate"})) statement.refusal = set(sql, words, line);
    return statement.refusal.empty() ? std::nullopt : std::optional(statement);
  }
  if (verb.is("execute")) {
    statement.refusal = execute(sql, words, statement.text);
  } else {
    statement.text.sql = with_variables(sql, words);
  }
  if (statement.refusal.empty())
    statement.refusal = statement.text.sql == sql ? refusal_of_words(words) : refusal_of(statement.text, dialect_);
  if (state_.unreadable_choice > 0)
    statement.refusal = fmt::format("the choice of its schema in line {} cannot be read", state_.unreadable_choice);
  statement.schemas = state_.schemas;
  statement.settings = state_.settings;
  return statement;
}

std::string ClientSession::set(const std::string& sql, Words words, size_t line) {
  if (words.size() < 2) return "it cannot be read";
  if (!words[0].is("set")) {
    if (words[1].is("all")) state_ = {};
    if (words[1].is("search_path")) use("");
    state_.settings.erase(words[1].lowered);
    return "";
  }
  if (words[1].is("local") && !dialect_.backticks && !before_local_) before_local_ = state_;
  // Only MySQL and MariaDB set several at once.
  std::string refusal;
  for (const Words assignment : dialect_.backticks ? split_at(words.subspan(1), ",") : std::vector{words.subspan(1)}) {
    if (std::string why = assign(sql, assignment, line); !why.empty()) refusal = why;
  }
  return refusal;
}

std::string ClientSession::assign(const std::string& sql, Words words, size_t line) {
  const bool is_variable = words.size() > 2 && words[0].is("@") && !words[1].is("@");
  while (words.size() > 1 && (words[0].is("@") || (!is_variable && words[0].is_any({"session", "local", "."}))))
    words = words.subspan(1);
  if (words.size() < 2) return "it cannot be read";
  if (!is_variable && dialect_.backticks && words[0].is("names")) return set_names(sql, words.subspan(1));
  const bool is_zone = words[0].is("time") && words[1].is("zone");
  const std::string name = is_zone ? "timezone" : lower(words[0].text);
  Words value = words.subspan(is_zone ? 2 : 1);
  if (!is_variable && (name == "search_path" || name == "schema")) {
    const auto schemas = search_path(value);
    state_.schemas = schemas.value_or(Strings{});
    state_.unreadable_choice = schemas ? 0 : line;
    return "";
  }
  while (!value.empty() && value[0].is_any({":", "=", "to"})) value = value.subspan(1);
  if (is_variable) variables_.erase(name);
  if (!is_variable && !bears_on_plans(name))
    return fmt::format("SET {} is not followed, as histkeeper does not know it to bear on plans", name);
  if (!is_constant(value) || (is_variable && value.back().is_name() && !value.back().is_any({"null", "true", "false"})))
    return "SET is followed only where it gives a constant";
  remember(is_variable ? variables_ : state_.settings, name, source_of(value, sql));
  return "";
}

// SET NAMES charset [COLLATE collation]. Only the character set of literals follows, since the file is read as UTF-8.
std::string ClientSession::set_names(const std::string& sql, Words words) {
  const bool has_collation = words.size() == 3 && words[1].is("collate");
  if ((words.size() != 1 && !has_collation) || !is_constant(words.first(1)) || !is_constant(words.last(1)))
    return "it cannot be read";
  state_.settings.erase("collation_connection");
  state_.settings["character_set_connection"] = source_of(words.first(1), sql);
  if (has_collation && !words[2].is("default")) state_.settings["collation_connection"] = source_of(words.last(1), sql);
  return "";
}

// PREPARE name FROM 'text', or PREPARE name [(types)] AS statement.
std::string ClientSession::prepare(const std::string& sql, Words words) {
  if (words.size() < 4) return "it cannot be read";
  prepared_.erase(words[1].lowered);
  if (words[2].is("from")) {
    const bool is_variable = words.size() == 5 && words[3].is("@") && variables_.contains(words[4].lowered);
    const std::string text = is_variable ? variables_.at(words[4].lowered) : source_of(words.subspan(3), sql);
    const Lexemes literal = lex(text, dialect_);
    if (literal.size() != 1 || literal[0].kind != Lexeme::Kind::Text)
      return "the text that it prepares is not in the file";
    remember(prepared_, words[1].lowered, QueryText{unescaped(text)});
    return "";
  }
  const size_t as = words[2].is("(") ? closing_of(words, 2) + 1 : 2;
  if (as + 1 >= words.size() || !words[as].is("as")) return "it cannot be read";
  remember(prepared_, words[1].lowered,
           QueryText{source_of(words.subspan(as + 1), sql), {}, source_of(words.subspan(2, as - 2), sql)});
  return "";
}

// EXECUTE name USING values, or EXECUTE name (values).
std::string ClientSession::execute(const std::string& sql, Words words, QueryText& call) const {
  if (words.size() < 2 || !prepared_.contains(words[1].lowered))
    return "the statement that it executes is not in the file";
  call = prepared_.at(words[1].lowered);
  if (words.size() < 4) return "";
  for (const Words value : split_at(words.subspan(3, words.size() - (words[2].is("(") ? 4 : 3)), ",")) {
    const bool is_variable = value.size() == 2 && value[0].is("@");
    if (is_variable && !variables_.contains(value[1].lowered))
      return "the value of @" + value[1].text + " is not in the file";
    call.parameters.push_back(is_variable ? variables_.at(value[1].lowered) : source_of(value, sql));
  }
  return "";
}

// @name on MySQL and MariaDB; :name and :'name' in psql.
std::string ClientSession::with_variables(const std::string& sql, Words words) const {
  std::string text = sql;
  for (size_t i = variables_.empty() && client_variables_.empty() ? 0 : words.size() - 1; i > 1; --i) {
    const Lexeme& sign = words[i - 1];
    const Lexeme& name = words[i];
    if (sign.end != name.begin || words[i - 2].is(sign.lowered)) continue;
    std::optional<std::string> value;
    if (sign.is("@") && variables_.contains(name.lowered)) value = variables_.at(name.lowered);
    if (sign.is(":") && client_variables_.contains(name.text)) {
      value = client_variables_.at(name.text);
      if (name.kind == Lexeme::Kind::Text) value = "'" + replace_all(*value, "'", "''") + "'";
    }
    if (value) text.replace(sign.begin, name.end - sign.begin, value->starts_with('-') ? " " + *value : *value);
  }
  return text;
}

}  // namespace histkeeper
