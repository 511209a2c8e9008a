#include "stats/statements/names.h"

#include <algorithm>
#include <ranges>
#include <utility>

namespace histkeeper {
namespace {

// Views of views are followed this deep, which also ends a cycle.
constexpr int kDeepestView = 8;

bool is_any(const Lexeme& lexeme, std::initializer_list<std::string_view> words) {
  return std::ranges::any_of(words, [&](std::string_view word) { return lexeme.is(word); });
}

class NameReader {
 public:
  NameReader(Lexemes lexemes, std::string schema) : lexemes_(std::move(lexemes)), schema_(std::move(schema)) {}

  // Moves to the statement itself, past whatever prepares or wraps it. Returns whether it has a plan.
  bool find_start() {
    const auto is_verb = [&] {
      return is_any(peek(), {"select", "with", "update", "delete", "insert", "replace", "merge", "call", "("});
    };
    if (is_any(peek(), {"execute", "prepare", "declare", "copy"}) || (peek().is("set") && peek(1).is("statement"))) {
      while (at_ < lexemes_.size() && !is_verb()) ++at_;
    }
    return is_verb() && !(peek().is("select") && peek(1).is("all"));
  }

  StatementNames read(bool cut_off, bool is_view) {
    levels_.front().nested = is_view;
    const bool calls = peek().is("call");
    if (calls && peek(2).is(".")) schema_ = peek(1).text;
    while (at_ < lexemes_.size()) step();
    while (!levels_.empty()) close_level();
    for (const Reference& reference : references_) resolve(reference);
    names_.any_column = names_.any_column || cut_off;
    if (calls || (cut_off && !past_tables_)) {
      names_.whole_schemas.insert(schema_);
      for (const TableName& table : names_.tables) names_.whole_schemas.insert(table.schema);
    }
    return std::move(names_);
  }

 private:
  enum class Clause : uint8_t { Other, With, Select, From, Condition, Group };
  struct Reference {
    std::string qualifier;
    std::string column;
    Use use;
  };
  // One pair of parentheses.
  struct Level {
    Clause clause = Clause::Other;
    bool has_verb = false;
    bool in_from = false;  // a condition there is a join's, which a comma ends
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
    if (peek().is("(")) {
      const bool is_table = std::exchange(level().expects_table, false);
      const Clause outer = level().clause;
      const bool inherits = is_table || outer == Clause::Condition || outer == Clause::Group;
      levels_.push_back({.clause = inherits ? outer : Clause::Other,
                         .in_from = is_table,
                         .expects_table = is_table,
                         .is_table = is_table,
                         .nested = true});
    } else if (peek().is(")") && levels_.size() > 1) {
      const bool is_table = level().is_table;
      close_level();
      ++at_;
      if (is_table) read_alias("");
      return;
    } else if (peek().is(",") && level().in_from) {
      enter(Clause::From);
    } else if (!take_keyword() && peek().is_name()) {
      read_name();
      return;
    }
    ++at_;
  }

  void enter(Clause clause) {
    level().clause = clause;
    level().in_from = level().expects_table = clause == Clause::From;
  }

  void close_level() {
    if (level().nested || level().groups) std::ranges::move(level().selected, std::back_inserter(references_));
    levels_.pop_back();
  }

  bool take_keyword() {
    const Lexeme& word = peek();
    Level& now = level();
    if (word.kind != Lexeme::Kind::Word) return false;
    if (word.is("with") && !now.has_verb) {
      enter(Clause::With);
    } else if (word.is("select") ||
               (is_any(word, {"delete", "insert", "replace", "merge"}) && !now.has_verb && !peek(1).is("("))) {
      now.has_verb = true;
      enter(word.is("select") ? Clause::Select : Clause::Other);
    } else if ((word.is("update") && !std::exchange(now.has_verb, true)) ||
               (word.is("from") && now.has_verb && !peek(-1).is("distinct")) || word.is("join") ||
               (word.is("straight_join") && now.in_from) || (word.is("using") && !peek(1).is("(")) ||
               (word.is("into") && peek(-1).is("merge"))) {
      enter(Clause::From);
    } else if (is_any(word, {"on", "using"}) && now.in_from) {
      now.clause = word.is("on") ? Clause::Condition : Clause::Group;
    } else if (is_any(word, {"where", "having"}) || (word.is("group") && peek(1).is("by"))) {
      past_tables_ = past_tables_ || levels_.size() == 1;
      now.groups = now.groups || !word.is("where");
      enter(word.is("group") ? Clause::Group : Clause::Condition);
    } else if (now.has_verb && is_any(word, {"order", "limit", "set", "values", "union", "returning", "duplicate"}) &&
               !peek(-1).is("for")) {
      // The rows of a long INSERT are what is cut off most often.
      past_tables_ = past_tables_ || word.is("values");
      enter(Clause::Other);
    } else {
      now.groups = now.groups || word.is("distinct");
      names_.any_column = names_.any_column || word.is("natural");
      return is_any(word, {"only", "lateral", "ignore", "low_priority", "recursive", "as", "and", "or", "not"});
    }
    return true;
  }

  void read_name() {
    const bool follows_equals = peek(-1).is("=") && peek(-2).is_name();
    Strings parts{peek().text};
    for (++at_; peek().is(".") && peek(1).is_name(); at_ += 2) parts.push_back(peek(1).text);
    const std::string qualifier = parts.size() > 1 ? parts[parts.size() - 2] : "";
    Level& now = level();
    if (now.clause == Clause::With) {
      common_tables_.insert(parts.back());
    } else if (std::exchange(now.expects_table, false) && !peek().is("(")) {
      const bool is_common = qualifier.empty() && common_tables_.contains(parts.back());
      names_.tables.insert({qualifier.empty() ? schema_ : qualifier, parts.back()});
      aliases_.emplace(parts.back(), is_common ? "" : parts.back());
      read_alias(is_common ? "" : parts.back());
    } else if (now.clause == Clause::Select && !peek().is("(")) {
      now.selected.push_back({qualifier, parts.back(), Use::Key});
    } else if ((now.clause == Clause::Condition || now.clause == Clause::Group) && !peek().is("(")) {
      const bool joins = follows_equals || (peek().is("=") && peek(1).is_name() &&
                                            !is_any(peek(1), {"any", "true", "false"}) && !peek(2).is("("));
      references_.push_back({qualifier, parts.back(), joins || now.clause == Clause::Group ? Use::Key : Use::Filter});
    }
  }

  // A keyword that is taken for an alias does no harm, as it qualifies no column.
  void read_alias(const std::string& table) {
    if (const Lexeme& alias = peek(peek().is("as") ? 1 : 0); alias.is_name()) aliases_.emplace(alias.text, table);
  }

  void resolve(const Reference& reference) {
    const auto note = [&](const std::string& table) {
      Use& use = names_.columns[reference.column][table];
      use = std::max(use, reference.use);
    };
    const auto [first, last] = aliases_.equal_range(reference.qualifier);
    if (first == last) note("");
    for (auto alias = first; alias != last; ++alias) note(alias->second);
  }

  Lexemes lexemes_;
  std::string schema_;
  size_t at_ = 0;
  std::vector<Level> levels_{1};
  bool past_tables_ = false;
  std::set<std::string> common_tables_;
  std::multimap<std::string, std::string> aliases_;  // the table is empty for a query's result
  std::vector<Reference> references_;
  StatementNames names_;
};

// What is asked of a view's column may be asked of any column of that name beneath it.
void add_view(StatementNames& names, const std::string& view, StatementNames beneath) {
  for (auto& [column, uses] : names.columns) {
    if (uses.contains(view)) uses[""] = std::max(uses[""], uses.at(view));
  }
  for (const auto& [column, uses] : beneath.columns) {
    for (const auto& [table, use] : uses) names.columns[column][table] = std::max(names.columns[column][table], use);
  }
  names.tables.merge(beneath.tables);
  names.whole_schemas.merge(beneath.whole_schemas);
  names.any_column = names.any_column || beneath.any_column;
}

StatementNames names_through_views(const StatementText& statement, const Dialect& dialect, const Views& views,
                                   int depth) {
  NameReader reader(without_comments(lex(statement.text, dialect)), lower(statement.schema));
  if (!reader.find_start()) return {};
  StatementNames names = reader.read(statement.cut_off, depth > 0);
  const std::set<TableName> named = depth < kDeepestView ? names.tables : std::set<TableName>{};
  for (const TableName& table : named) {
    const auto [first, last] = table.schema.empty() ? std::pair(views.begin(), views.end()) : views.equal_range(table);
    for (const auto& [view, query] : std::ranges::subrange(first, last)) {
      if (view.table != table.table) continue;
      add_view(names, view.table,
               query.empty() ? StatementNames{.whole_schemas = {view.schema}}
                             : names_through_views({query, table.schema}, dialect, views, depth + 1));
    }
  }
  return names;
}

}  // namespace

bool StatementNames::may_name(const TableName& table) const {
  const TableName name{lower(table.schema), lower(table.table)};
  return tables.contains(name) || tables.contains({"", name.table}) || whole_schemas.contains(name.schema) ||
         whole_schemas.contains("");
}

Use StatementNames::use_of(const TableName& table, const std::string& column) const {
  if (!may_name(table)) return Use::None;
  Use use = any_column || !whole_schemas.empty() ? Use::Possible : Use::None;
  const auto uses = columns.find(lower(column));
  if (uses == columns.end()) return use;
  for (const auto& [owner, how] : uses->second) {
    if (owner.empty() || owner == lower(table.table)) use = std::max(use, how);
  }
  return use;
}

StatementNames read_names(const StatementText& statement, const Dialect& dialect, const Views& views) {
  return names_through_views(statement, dialect, views, 0);
}

}  // namespace histkeeper
