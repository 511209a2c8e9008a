// The reader of statements against PostgreSQL's own parser: it may name too many columns, but never too few.

#include <pg_query.h>
#include <deque>
#include <nlohmann/json.hpp>
#include <ranges>

#include "query/sql/name_resolution.h"
#include "query/sql/names.h"
#include "support/checks.h"
#include "support/statement_generator.h"

namespace histkeeper::test {
namespace {

using Tree = nlohmann::json;

// Finds the tables' columns that a parse tree filters, joins or groups on, also through subqueries and common tables.
// Any table is taken to have any column.
class Oracle {
 public:
  explicit Oracle(const Tree& tree) { walk(tree, nullptr, false); }

  std::set<std::pair<std::string, std::string>> columns;  // table and column

 private:
  struct Scope;
  struct Source {
    std::string name;
    std::string table;  // or else:
    const Tree* query = nullptr;
    const Scope* scope = nullptr;  // of the query
    bool renames = false;
  };
  struct Scope {
    const Scope* outer = nullptr;
    std::vector<Source> sources;
    std::vector<Source> common_tables;
  };

  static const Tree& part(const Tree& node, const char* key) {
    static const Tree kNone;
    return node.is_object() && node.contains(key) ? node.at(key) : kNone;
  }
  static std::string text(const Tree& node) { return node.is_string() ? node.get<std::string>() : ""; }
  static std::string word(const Tree& node) { return text(part(part(node, "String"), "sval")); }

  void add_table(const Tree& range, Scope& scope) {
    const std::string name = text(part(range, "relname"));
    const std::string alias = text(part(part(range, "alias"), "aliasname"));
    Source source{.table = name};
    for (const Scope* around = &scope; around != nullptr && !range.contains("schemaname"); around = around->outer) {
      const auto common = std::ranges::find(around->common_tables, name, &Source::name);
      if (common != around->common_tables.end() && source.query == nullptr) source = *common;
    }
    source.name = alias.empty() ? name : alias;
    scope.sources.push_back(source);
  }

  void add_sources(const Tree& node, Scope& scope) {
    if (node.contains("RangeVar")) add_table(node.at("RangeVar"), scope);
    if (node.contains("RangeTableSample")) add_sources(node.at("RangeTableSample").at("relation"), scope);
    if (const Tree& sub = part(node, "RangeSubselect"); !sub.is_null())
      scope.sources.push_back({text(sub.at("alias").at("aliasname")), "", &part(sub.at("subquery"), "SelectStmt"),
                               scope.outer, sub.at("alias").contains("colnames")});
    if (node.contains("RangeFunction"))
      scope.sources.push_back({text(node.at("RangeFunction").at("alias").at("aliasname"))});
    for (const char* side : {"larg", "rarg"}) {
      if (node.contains("JoinExpr")) add_sources(node.at("JoinExpr").at(side), scope);
    }
  }

  const Scope* scope_of(const Tree& statement, const Scope* outer) {
    Scope& with = scopes_.emplace_back(Scope{outer});
    for (const Tree& entry : part(part(statement, "withClause"), "ctes")) {
      const Tree& common = entry.at("CommonTableExpr");
      with.common_tables.push_back({text(common.at("ctename")), "", &part(common.at("ctequery"), "SelectStmt"), outer,
                                    common.contains("aliascolnames")});
    }
    Scope& scope = scopes_.emplace_back(Scope{&with});
    if (statement.contains("relation")) add_table(statement.at("relation"), scope);
    if (statement.contains("sourceRelation")) add_sources(statement.at("sourceRelation"), scope);
    for (const char* clause : {"fromClause", "usingClause"}) {
      for (const Tree& node : part(statement, clause)) add_sources(node, scope);
    }
    return &scope;
  }

  void use(const std::string& qualifier, const std::string& column, const Scope* scope) {
    for (bool found = false; scope != nullptr && !found; scope = scope->outer) {
      for (const Source& source : scope->sources) {
        if (!qualifier.empty() && source.name != qualifier) continue;
        found = true;
        if (!source.table.empty()) columns.emplace(source.table, column);
        if (source.query != nullptr) use_result(*source.query, source, column, source.scope);
      }
    }
  }

  // The generator renames the first two columns to a and b.
  void use_result(const Tree& query, const Source& source, const std::string& column, const Scope* outer) {
    const Scope* scope = scope_of(query, outer);
    for (const char* side : {"larg", "rarg"}) {
      if (query.contains(side)) use_result(query.at(side), source, column, scope);
    }
    for (size_t place = 0; const Tree& entry : part(query, "targetList")) {
      const Tree& target = entry.at("ResTarget");
      const Tree& fields = part(part(target.at("val"), "ColumnRef"), "fields");
      std::string name = target.contains("name") || fields.is_null() ? text(part(target, "name")) : word(fields.back());
      if (source.renames && place < 2) name = place++ == 0 ? "a" : "b";
      if (!fields.is_null() && fields.back().contains("A_Star")) {
        use(fields.size() > 1 ? word(fields.front()) : "", column, scope);
      } else if (name == column && !fields.is_null()) {
        walk(target, scope, true);
      }
    }
  }

  void walk(const Tree& node, const Scope* scope, bool counts) {
    if (node.is_array()) {
      for (const Tree& item : node) walk(item, scope, counts);
    }
    if (!node.is_object()) return;
    if (const Tree& fields = part(part(node, "ColumnRef"), "fields");
        counts && !fields.is_null() && !word(fields.back()).empty())
      use(fields.size() > 1 ? word(fields.at(fields.size() - 2)) : "", word(fields.back()), scope);
    for (const auto& [key, child] : node.items()) {
      const bool is_statement =
          contains({"SelectStmt", "UpdateStmt", "DeleteStmt", "MergeStmt"}, key) || child.contains("limitOption");
      const bool is_condition =
          contains({"whereClause", "quals", "joinCondition", "groupClause", "havingClause"}, key) ||
          (key == "targetList" && node.contains("distinctClause"));
      walk(child, is_statement ? scope_of(child, scope) : scope, !is_statement && (counts || is_condition));
    }
  }

  std::deque<Scope> scopes_;
};

TEST(StatementNames, AreNeverFewerThanPostgresFinds) {
  const int statements = long_tests() ? 30'000 : 1500;
  StatementGenerator generator(test_seed());
  std::map<size_t, std::string> misses;  // by length
  int parsed = 0;
  size_t needed = 0;
  size_t spared = 0;
  for (int round = 0; round < statements; ++round) {
    const std::string sql = generator.statement();
    const PgQueryParseResult result = pg_query_parse(sql.c_str());
    const Tree tree = result.error == nullptr ? Tree::parse(result.parse_tree) : Tree();
    pg_query_free_parse_result(result);
    if (tree.is_null()) continue;
    ++parsed;
    const StatementNames names = read_names({sql}, {.nested_comments = true, .dollar_quotes = true}, {});
    for (const auto& [table, column] : Oracle(tree).columns) {
      ++needed;
      if (names.use_of({"app", table}, column) == Use::None)
        misses[sql.size()] = fmt::format("{}.{} in {}", table, column, sql);
    }
    spared += names.use_of({"app", "t"}, "unused") == Use::None ? 1 : 0;
  }
  for (const auto& [length, miss] : misses | std::views::take(8)) ADD_FAILURE() << miss;
  // Neither the generator nor the reader may pass by giving up.
  EXPECT_GT(parsed, statements / 2);
  EXPECT_GT(needed, 2 * parsed);
  EXPECT_GT(spared, parsed / 2);
}

}  // namespace
}  // namespace histkeeper::test
