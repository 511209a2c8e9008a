// Follows what one client has told a server, so that each query can be run as that client would have run it.
#pragma once

#include <map>

#include "query/sql/parameters.h"

namespace histkeeper {

// The key is a setting's name in lower case, and the value is SQL.
using Settings = std::map<std::string, std::string>;

struct ScriptStatement {
  size_t line = 0;
  QueryText text;        // without its delimiter
  Strings schemas;       // from the last USE or SET search_path before it, if any
  Settings settings;     // that bear on its plan
  std::string refusal;   // why it may not be run, such as "UPDATE is not a SELECT"; empty for a plain query
  bool is_query = true;  // by its first word

  // What a log tells of it and of the others of its shape.
  std::string user;
  std::string database;
  double seconds = 0;  // of this call
  double total_seconds = 0;
  double calls = 0;
  bool is_further_example = false;  // of the same shape as the one before it
};

class ClientSession {
 public:
  explicit ClientSession(const Dialect& dialect) : dialect_(dialect) {}

  const Dialect& dialect() const { return dialect_; }
  // `words` are those of `sql`, without comments; there must be one. A statement that only changes the session gives
  // nothing.
  std::optional<ScriptStatement> take(const std::string& sql, Words words, size_t line);

  void use(const std::string& schema);
  void connect(const std::string& database);
  // psql's own, which stand for their text.
  std::map<std::string, std::string>& client_variables() { return client_variables_; }

 private:
  struct State {
    Strings schemas;
    Settings settings;
    size_t unreadable_choice = 0;  // the line in which schemas were chosen in a way that cannot be read
  };

  // These return why the statement is not followed; empty if it is.
  std::string set(const std::string& sql, Words words, size_t line);
  std::string assign(const std::string& sql, Words words, size_t line);
  std::string set_names(const std::string& sql, Words words);
  std::string prepare(const std::string& sql, Words words);
  std::string execute(const std::string& sql, Words words, QueryText& call) const;
  std::string with_variables(const std::string& sql, Words words) const;

  Dialect dialect_;
  State state_;
  std::optional<State> before_local_;  // to which the transaction's end goes back
  std::string database_;
  std::map<std::string, QueryText> prepared_;
  std::map<std::string, std::string> variables_;  // as SQL
  std::map<std::string, std::string> client_variables_;
};

// Why the text may not be run as one plain query; empty if it may.
std::string refusal_of(const QueryText& query, const Dialect& dialect);

}  // namespace histkeeper
