#include "query/sql/name_reader.h"

#include <algorithm>
#include <utility>

namespace histkeeper {
namespace {

bool has_plan(const Lexemes& words) {
  auto first = std::ranges::find_if(words, [](const Lexeme& word) { return !word.is("("); });
  if (first == words.end()) return false;
  // MySQL 9.7 puts EXECUTE before the text of a prepared statement, which may be one of histkeeper's own.
  if (first->is("execute") && first + 1 != words.end() && first[1].is_any({"analyze", "select"})) ++first;
  const auto find = [&](std::initializer_list<std::string_view> wanted) {
    return std::find_if(first, words.end(), [&](const Lexeme& word) { return word.is_any(wanted); });
  };
  const auto verb = find({"select", "update", "delete", "insert", "replace", "merge", "call"});
  if (first == verb) return !(verb->is("select") && verb + 1 != words.end() && verb[1].is("all"));
  // The query of a view or a routine is planned only when that is used.
  if (first->is("create"))
    return find({"table", "materialized"}) < find({"as", "select"}) && find({"select"}) != words.end();
  return first->is_any({"with", "refresh"}) ||
         (verb != words.end() &&
          first->is_any({"execute", "prepare", "declare", "copy", "set", "do", "values", "table"}));
}

class NameReader {
 public:
  NameReader(Lexemes lexemes, const StatementText& statement, const Dialect& dialect)
      : lexemes_(std::move(lexemes)), statement_(statement), dialect_(dialect), schema_(lower(statement.schema)) {}

  StatementNames read(QueryRole role) {
    levels_.front().nested = role == QueryRole::View;
    while (at_ < lexemes_.size()) step();
    while (!levels_.empty()) close_level();
    for (const Reference& reference : references_) resolve(reference);
    names_.has_plan = true;
    names_.any_column = names_.any_column || (passes_on_all_ && renames_);
    names_.spans_schemas = statement_.known_by_aliases;
    names_.hides_statements = hides_tables_;
    names_.is_cut_off = statement_.cut_off && !in_rows_;
    // A qualifier whose table shows need not be guessed.
    std::erase_if(names_.selected,
                  [&](const auto& entry) { return !names_.is_cut_off || aliases_.contains(entry.first); });
    if (names_.hides_statements || names_.is_cut_off) {
      names_.whole_schemas.insert(schema_);
      for (const TableName& table : names_.tables) names_.whole_schemas.insert(table.schema);
    }
    return std::move(names_);
  }

 private:
  enum class Clause : uint8_t { Other, Select, From, Condition, Group };
  struct Reference {
    std::string qualifier;
    std::string column;  // empty for all
    Use use;
  };
  // One pair of parentheses or brackets.
  struct Level {
    Clause clause = Clause::Other;
    std::string verb;
    bool in_from = false;  // a condition there is a join's, which a comma ends
    bool has_join = false;
    bool expects_table = false;
    bool is_table = false;  // it stands where a table would
    bool nested = false;    // an outer query may filter on what it selects
    bool groups = false;
    std::vector<Reference> selected;
  };

  const Lexeme& peek(ptrdiff_t ahead = 0) const {
    static const Lexeme kNothing;
    const size_t index = at_ + static_cast<size_t>(ahead);
    return index < lexemes_.size() ? lexemes_[index] : kNothing;
  }
  Level& level() { return levels_.back(); }

  void step() {
    const Lexeme& word = peek();
    if (word.is_any({"(", "["})) {
      open_level();
    } else if (word.is_any({")", "]"}) && levels_.size() > 1) {
      const bool is_table = level().is_table;
      close_level();
      ++at_;
      if (is_table) read_alias("");
      return;
    } else if (word.is(",") && level().in_from) {
      enter(Clause::From);
    } else if (word.is("*") && level().clause == Clause::Select &&
               peek(-1).is_any({"select", "all", "distinct", "distinctrow", ",", ".", ")"})) {
      level().selected.push_back({"", "", Use::Key});
    } else if (word.is_name() && !take_keyword()) {
      read_name();
      return;
    } else if (word.lowered.empty() && level().expects_table) {
      // Under ANSI_QUOTES, a name looks like a text.
      hides_tables_ = true;
    }
    ++at_;
  }

  void open_level() {
    const bool is_table = std::exchange(level().expects_table, false);
    const Clause outer = level().clause;
    // No query groups on what it aggregates, and a condition on the result uses no column's statistics.
    const bool aggregates =
        outer == Clause::Select && peek(-1).is_any({"count", "sum", "avg", "min", "max"}) && !peek(-2).is(".");
    const bool inherits = is_table || (outer != Clause::From && !aggregates);
    levels_.push_back({.clause = inherits ? outer : Clause::Other,
                       .in_from = is_table,
                       .expects_table = is_table,
                       .is_table = is_table,
                       .nested = true});
  }

  void close_level() {
    Level closed = std::move(level());
    levels_.pop_back();
    const bool is_expression = closed.verb.empty() && !levels_.empty();
    if (is_expression || closed.nested || closed.groups)
      std::ranges::copy(closed.selected, std::back_inserter(is_expression ? level().selected : references_));
    const auto is_all = [](const Reference& reference) { return reference.column.empty(); };
    if (is_expression || std::ranges::none_of(closed.selected, is_all)) return;
    passes_on_all_ = passes_on_all_ || closed.nested;
    names_.any_column = names_.any_column || closed.groups;
  }

  void enter(Clause clause) {
    level().clause = clause;
    level().in_from = level().expects_table = clause == Clause::From;
    in_rows_ = false;
  }

  bool take_verb() {
    const Lexeme& word = peek();
    Level& now = level();
    const bool is_write = now.verb.empty() && now.clause == Clause::Other &&
                          word.is_any({"update", "delete", "insert", "replace", "merge", "call"}) &&
                          !peek(1).is_any({"as", "."});
    if (!is_write && !word.is_any({"select", "table"})) return false;
    if (is_write && word.is("call")) {
      hides_tables_ = true;
      if (peek(2).is(".")) schema_ = peek(1).lowered;
    }
    if (word.is("table")) now.selected.push_back({"", "", Use::Key});
    now.verb = word.lowered;
    enter(word.is_any({"update", "table"}) ? Clause::From : Clause::Other);
    if (word.is("select")) now.clause = Clause::Select;
    return true;
  }

  bool starts_tables() {
    const Lexeme& word = peek();
    Level& now = level();
    now.has_join = now.has_join || word.is("join");
    return word.is("join") || (word.is("straight_join") && now.in_from && dialect_.backticks) ||
           (word.is("from") && !now.verb.empty() && !(peek(-1).is("distinct") && peek(-2).is_any({"is", "not"}))) ||
           (word.is("using") && (now.verb == "delete" || now.verb == "merge") && !(now.has_join && peek(1).is("("))) ||
           (word.is("into") && peek(-1).is("merge")) || (word.is("view") && peek(-1).is("materialized") && at_ == 2);
  }

  bool take_keyword() {
    const Lexeme& word = peek();
    Level& now = level();
    if (take_verb()) return true;
    if (starts_tables()) {
      enter(Clause::From);
    } else if (word.is_any({"on", "using"}) && now.in_from) {
      now.clause = word.is("on") ? Clause::Condition : Clause::Group;
    } else if (word.is_any({"where", "having"}) || (word.is("group") && peek(1).is("by") && !peek(-1).is("for"))) {
      now.groups = now.groups || !word.is("where");
      enter(word.is("group") ? Clause::Group : Clause::Condition);
    } else if (word.is_any({"order", "limit", "union", "intersect", "except"}) && !now.verb.empty() &&
               !peek(-1).is("for")) {
      // The result takes the names of its first query.
      renames_ = renames_ || !word.is_any({"order", "limit"});
      enter(Clause::Other);
    } else if (word.is("set") && now.verb == "update" && !now.expects_table && peek(1).is_name() &&
               peek(2).is_any({"=", "."})) {
      enter(Clause::Other);
    } else if (word.is("values") && (now.clause == Clause::Other || now.is_table) && peek(1).is("(")) {
      now.expects_table = now.in_from = false;
      // The rows of a long INSERT are what is cut off most often.
      in_rows_ = levels_.size() == 1;
    } else {
      now.groups = now.groups || word.is_any({"distinct", "distinctrow"});
      names_.any_column = names_.any_column || word.is("natural");
      return word.is_any({"as", "and", "or", "not"}) || (now.expects_table && leads_a_table());
    }
    return true;
  }

  // Where such a word is not reserved, it is the table's name.
  bool leads_a_table() const {
    return dialect_.backticks ? peek().is_any({"lateral", "ignore", "low_priority"})
                              : peek().is_any({"only", "lateral", "concurrently"});
  }

  // At what follows the name of a common table: [(columns)] AS [NOT] [MATERIALIZED] (.
  bool defines_common_table() {
    ptrdiff_t ahead = 0;
    if (peek().is("(")) {
      for (ahead = 1; peek(ahead).is_name() || peek(ahead).is(",");) ++ahead;
      if (!peek(ahead++).is(")")) return false;
    }
    ptrdiff_t body = ahead + 1;
    while (peek(body).is_any({"not", "materialized"})) ++body;
    if (!peek(ahead).is("as") || !peek(body).is("(")) return false;
    renames_ = renames_ || ahead > 0;
    return true;
  }

  void read_name() {
    const bool follows_equals = peek(-1).is("=") && peek(-2).is_name();
    const bool is_label = peek(-1).is_name() && !peek(-1).is_any({"select", "distinct"});
    const bool starts_query = peek().is("with") && peek(-1).is("(");
    Strings parts{peek().lowered};
    for (++at_; peek().is(".") && peek(1).is_name(); at_ += 2) parts.push_back(peek(1).lowered);
    const std::string qualifier = parts.size() > 1 ? parts[parts.size() - 2] : "";
    const std::string& name = parts.back();
    Level& now = level();
    const bool is_table = std::exchange(now.expects_table, false);
    // Once its tables show, the columns that a query selects need not stand for them.
    if (is_table && levels_.size() == 1)
      std::erase_if(names_.selected, [&](const auto& entry) { return entry.first.empty(); });
    if (starts_query) {
      enter(Clause::Other);
    } else if (!is_table && defines_common_table()) {
      aliases_.emplace(name, "");
      common_tables_.insert(name);
    } else if (peek().is("(")) {
      names_.functions.insert(name);
    } else if (is_table) {
      names_.tables.insert({qualifier.empty() ? schema_ : qualifier, name});
      aliases_.emplace(name, name);
      if (peek().is("*")) ++at_;
      read_alias(name);
    } else if (now.clause == Clause::Select) {
      now.selected.push_back({qualifier, name, Use::Key});
      // The last word of a text that is cut off may be half a name.
      if (!is_label && at_ < lexemes_.size()) names_.selected[qualifier].insert(name);
    } else if (now.clause == Clause::Condition || now.clause == Clause::Group) {
      const bool joins = follows_equals || (peek().is("=") && peek(1).is_name() &&
                                            !peek(1).is_any({"any", "true", "false"}) && !peek(2).is("("));
      references_.push_back({qualifier, name, joins || now.clause == Clause::Group ? Use::Key : Use::Filter});
    }
  }

  // The table is empty for a query's result. A keyword that is taken for an alias only makes it name too much.
  void read_alias(const std::string& table) {
    const ptrdiff_t ahead = peek().is("as") ? 1 : 0;
    const Lexeme& alias = peek(ahead);
    if (!alias.is_name() ||
        alias.is_any({"where",  "join",  "on",      "using",  "inner",     "left",      "right",
                      "full",   "cross", "natural", "group",  "having",    "order",     "limit",
                      "offset", "for",   "union",   "except", "intersect", "returning", "select"}) ||
        (alias.is("set") && level().verb == "update"))
      return;
    aliases_.emplace(alias.lowered, table);
    if (peek(ahead + 1).is("(") && !alias.is("partition")) (table.empty() ? renames_ : names_.any_column) = true;
    // Monitoring tools query the catalogs all day, in statements that no application shares.
    const bool is_catalog = table.starts_with("pg_") || names_.tables.contains({"information_schema", table});
    if (statement_.known_by_aliases && !table.empty() && alias.lowered != table && !common_tables_.contains(table) &&
        !is_catalog) {
      names_.whole_schemas.insert("");
      names_.aliased_tables.emplace(alias.lowered, table);
    }
  }

  void resolve(const Reference& reference) {
    const auto note = [&](const std::string& table) {
      Use& use = names_.columns[reference.column][common_tables_.contains(table) ? "" : table];
      use = std::max(use, reference.use);
    };
    const auto [first, last] = aliases_.equal_range(reference.qualifier);
    if (first == last) note("");
    for (auto alias = first; alias != last; ++alias) note(alias->second);
  }

  Lexemes lexemes_;
  const StatementText& statement_;
  const Dialect& dialect_;
  std::string schema_;
  size_t at_ = 0;
  std::vector<Level> levels_{1};
  bool in_rows_ = false;
  bool hides_tables_ = false;
  // Where a subquery selects *, and some result's columns get other names, a name may stand for any column.
  bool passes_on_all_ = false;
  bool renames_ = false;
  std::set<std::string> common_tables_;
  std::multimap<std::string, std::string> aliases_;
  std::vector<Reference> references_;
  StatementNames names_;
};

}  // namespace

StatementNames read_own_names(const StatementText& statement, const Dialect& dialect, QueryRole role) {
  Lexemes words = without_comments(lex(statement.text, dialect));
  return has_plan(words) ? NameReader(std::move(words), statement, dialect).read(role) : StatementNames{};
}

}  // namespace histkeeper
