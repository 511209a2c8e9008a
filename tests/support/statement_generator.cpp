#include "support/statement_generator.h"

#include <algorithm>
#include <map>

namespace histkeeper::test {
namespace {

// The first choices of each rule lead to an end.
const Strings& choices_for(std::string_view rule) {
  static const std::map<std::string, Strings, std::less<>> kGrammar = {
      {"statement",
       {"{query}", "{query}", "({query})", "UPDATE {table} SET {name} = {value}, b = 1 WHERE {condition}",
        "UPDATE {table} AS {alias} SET a = 1 FROM {source} WHERE {condition} RETURNING *",
        "DELETE FROM {table} {alias} USING {source}, {source} WHERE {condition}",
        "DELETE FROM ONLY {table} WHERE {condition}", "INSERT INTO other (a, b) {select}",
        "CREATE TEMPORARY TABLE other AS {query}", "DECLARE cur CURSOR FOR {query}", "PREPARE p (int) AS {query}",
        "COPY ({query}) TO STDOUT", "WITH w AS (DELETE FROM {table} WHERE {condition} RETURNING *) {select}",
        "MERGE INTO {table} {alias} USING {source} ON {condition} WHEN MATCHED THEN DELETE"}},
      {"query",
       {"{select}", "{select}", "{select} ORDER BY {column} LIMIT 5", "{select} UNION ALL {select}",
        "({select}) EXCEPT ({select})", "WITH w AS ({query}) {select}",
        "WITH RECURSIVE w (a, b) AS MATERIALIZED ({select}) {select}", "{select} FOR UPDATE"}},
      {"select",
       {"SELECT {targets} FROM {table} WHERE {column} = 1", "SELECT {targets} FROM {from} WHERE {condition}",
        "SELECT {targets} FROM {from}", "SELECT {targets} FROM {from} WHERE {condition} GROUP BY {column}, {column}",
        "SELECT DISTINCT {targets} FROM {from}",
        "SELECT {targets} FROM {from} GROUP BY ROLLUP ({column}) HAVING {condition}",
        "SELECT {targets} FROM {from} WHERE {condition} WINDOW win AS (PARTITION BY {column} ORDER BY {column})"}},
      {"targets",
       {"{column}", "*", "{value} AS {name}, {column}", "{alias}.*", "{column} a, count(*) FILTER (WHERE true)",
        "({select})"}},
      {"from",
       {"{source}", "{source}", "{source}, {from}", "{source} JOIN {source} ON {condition}",
        "{source} LEFT OUTER JOIN {source} ON {condition}, {source}", "{source} CROSS JOIN {source}",
        "({source} JOIN {source} ON {condition}) FULL JOIN {source} ON {condition}",
        "{source} JOIN {source} USING ({name})"}},
      {"source",
       {"{table}", "{table} {alias}", "{table} AS {alias}", "ONLY {table} {alias}", "w {alias}", "({query}) {alias}",
        "LATERAL ({select}) AS {alias}", "({select}) AS {alias} (a, b)", "{table} {alias} TABLESAMPLE SYSTEM (1)",
        "generate_series(1, 3) {alias}", "(VALUES (1), (2)) {alias}"}},
      {"condition",
       {"{column} = $1", "{value} < {value}", "{condition} AND {condition}", "({condition} OR NOT {condition})",
        "{column} IN ({select})", "EXISTS ({query})", "{column} BETWEEN {value} AND {value}",
        "{column} IS NOT DISTINCT FROM {column}", "{column} = ANY (ARRAY[{value}, {value}])",
        "({column}, {column}) > (1, 2)", "{column} LIKE {text} ESCAPE '\\'", "{column} IS NULL /* FROM /* u */ */",
        "{column} -- WHERE\n"}},
      {"value",
       {"{column}", "{text}", "1.5e3", "lower({value})", "({column} + {value})", "{column}::int",
        "CAST({value} AS text)", "CASE WHEN {condition} THEN {value} ELSE {column} END", "EXTRACT(YEAR FROM {column})",
        "SUBSTRING({column} FROM 1 FOR {column})", "TRIM(BOTH 'x' FROM {column})", "({select})", "{column}[1]",
        "({column} AT TIME ZONE 'UTC')"}},
      {"text", {"'it''s'", "' FROM u WHERE '", "E'\\' '", "$$ ' $$", "$q$ $$ ) $q$"}},
      {"column", {"{name}", "{name}", "{alias}.{name}", "t.{name}", "app.u.{name}"}},
      {"name", {"a",         "b",      "\"B\"",        "\"where\"", "duplicate", "value",         "key",         "year",
                "set",       "update", "delete",       "insert",    "merge",     "call",          "replace",     "view",
                "partition", "count",  "materialized", "values",    "ignore",    "straight_join", "distinctrow", "by"}},
      {"table", {"t", "u", "app.t", "\"app\" . \"u\"", "\"from\"", "ignore", "value", "update", "call", "view"}},
      {"alias", {"x", "y", "t", "u", "\"on\"", "key", "delete"}}};
  return kGrammar.find(rule)->second;
}

}  // namespace

std::string StatementGenerator::statement() { return expand("{statement}", 0); }

std::string StatementGenerator::expand(std::string_view pattern, int depth) {
  constexpr int kDeepest = 6;
  const size_t open = pattern.find('{');
  if (open == std::string_view::npos) return std::string(pattern);
  const size_t close = pattern.find('}', open);
  const Strings& choices = choices_for(pattern.substr(open + 1, close - open - 1));
  const bool may_nest = std::ranges::any_of(choices, [](const std::string& choice) {
    return choice.find("{select}") != std::string::npos || choice.find("{source}") != std::string::npos;
  });
  const std::string filled = expand(choices[depth >= kDeepest && may_nest ? 0 : random_() % choices.size()], depth + 1);
  return std::string(pattern.substr(0, open)) + filled + expand(pattern.substr(close + 1), depth);
}

}  // namespace histkeeper::test
