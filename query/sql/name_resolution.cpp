#include "query/sql/name_resolution.h"

#include <algorithm>
#include <ranges>
#include <utility>

#include "query/sql/name_reader.h"

namespace histkeeper {
namespace {

// Views of views are followed this deep; a deeper one counts as hidden.
constexpr int kDeepestView = 8;

// The usual one comes first.
Strings spellings_of(const std::string& name) {
  constexpr std::string_view kUnitPrefix = "sql_tsi_";
  static const std::vector<Strings> kSynonyms = {{"any", "some"},
                                                 {"columns", "fields"},
                                                 {"database", "schema"},
                                                 {"user", "system_user"},
                                                 {"replica", "slave"},
                                                 {"replicas", "slaves"},
                                                 {"ndb", "ndbcluster"},
                                                 {"replica_pos", "slave_pos"},
                                                 {"io_thread", "relay_thread"},
                                                 {"geomcollection", "geometrycollection"}};
  for (const Strings& synonyms : kSynonyms) {
    if (contains(synonyms, name)) return synonyms;
  }
  if (name.starts_with(kUnitPrefix)) return {name.substr(kUnitPrefix.size()), name};
  return name == "week" || name == "year" ? Strings{name, std::string(kUnitPrefix) + name} : Strings{name};
}

void add_spellings(StatementNames& names) {
  for (const TableName& table : std::exchange(names.tables, {})) {
    for (const std::string& schema : spellings_of(table.schema)) {
      for (const std::string& name : spellings_of(table.table)) names.tables.insert({schema, name});
    }
  }
  for (const auto& [column, uses] : std::exchange(names.columns, {})) {
    for (const auto& [table, use] : uses) {
      for (const std::string& name : spellings_of(column)) {
        for (const std::string& owner : spellings_of(table))
          names.columns[name][owner] = std::max(names.columns[name][owner], use);
      }
    }
  }
}

// What is asked of a view's column may be asked of any column of that name beneath it.
void add_view(StatementNames& names, const std::string& view, StatementNames beneath) {
  for (auto& [column, uses] : names.columns) {
    if (uses.contains(view)) uses[""] = std::max(uses[""], uses.at(view));
  }
  for (const auto& [column, uses] : beneath.columns) {
    for (const auto& [table, use] : uses) names.columns[column][table] = std::max(names.columns[column][table], use);
  }
  names.tables.merge(beneath.tables);
  names.functions.merge(beneath.functions);
  names.whole_schemas.merge(beneath.whole_schemas);
  names.hides_statements = names.hides_statements || beneath.hides_statements;
  names.any_column = names.any_column || beneath.any_column;
}

StatementNames names_through_views(const StatementText& statement, const Dialect& dialect, const Views& views,
                                   int depth) {
  StatementNames names = read_own_names(statement, dialect, depth > 0 ? QueryRole::View : QueryRole::Statement);
  if (dialect.backticks) add_spellings(names);
  for (const TableName& table : std::set(names.tables)) {
    const auto [first, last] =
        table.schema.empty() || names.spans_schemas ? std::pair(views.begin(), views.end()) : views.equal_range(table);
    for (const auto& [view, query] : std::ranges::subrange(first, last)) {
      if (view.table != table.table) continue;
      add_view(names, view.table,
               query.empty() || depth == kDeepestView
                   ? StatementNames{.whole_schemas = {view.schema}, .hides_statements = true}
                   : names_through_views({query, table.schema}, dialect, views, depth + 1));
    }
  }
  if (names.functions.empty()) return names;
  for (const auto& [view, query] : views) {
    if (is_function_view(view) && names.functions.contains(view.table.substr(0, view.table.size() - 2))) {
      names.whole_schemas.insert({view.schema, lower(statement.schema)});
      names.hides_statements = true;
    }
  }
  return names;
}

}  // namespace

std::string usual_spelling(const std::string& word) { return spellings_of(word).front(); }

std::string outline_of(const std::string& text, const Dialect& dialect) {
  std::string outline;
  for (const Lexeme& word : lex(text, dialect)) {
    if (word.is_name() && !word.is_any({"execute", "null", "distinct", "distinctrow"}))
      outline += usual_spelling(word.lowered) + " ";
  }
  return outline;
}

StatementNames read_names(const StatementText& statement, const Dialect& dialect, const Views& views) {
  return names_through_views(statement, dialect, views, 0);
}

}  // namespace histkeeper
