// The values in a statement: its parameters, and the constants with which it compares columns.
#pragma once

#include <optional>

#include "base/text.h"
#include "query/sql/lexer.h"

namespace histkeeper {

// A query as its application sends it. One with parameters is a prepared statement.
struct QueryText {
  std::string sql;
  Strings parameters;           // as SQL, for each ? in turn or for $1, $2...
  std::string parameter_types;  // "(int, text)", where they are declared

  bool is_prepared() const { return !parameters.empty(); }
  // The text with each parameter's value in its place.
  std::string inlined(const Dialect& dialect) const;
  bool lacks_values(const Dialect& dialect) const;
  bool operator==(const QueryText&) const = default;
};

// The call of a prepared statement that a log shows as `logged`; nothing if it is no call of that statement.
std::optional<QueryText> as_call_of(const std::string& prepared, const std::string& logged, const Dialect& dialect);

// A column and one value: `t.a = 5`, an item of an IN list, or an end of a BETWEEN.
struct Comparison {
  enum class Kind : uint8_t { Equal, AtLeast, AtMost };

  std::string qualifier;  // both in lower case
  std::string column;
  Kind kind = Kind::Equal;
  size_t begin = 0;  // of the value
  size_t end = 0;
  std::optional<size_t> parameter;  // its place among them, if the value is one
};
std::vector<Comparison> find_comparisons(const std::string& sql, const Dialect& dialect);
// `value` is SQL. A parameter stays one.
QueryText with_value(QueryText query, const Comparison& comparison, const std::string& value);

}  // namespace histkeeper
