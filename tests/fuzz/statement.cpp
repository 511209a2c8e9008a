// Statements from servers and from workload files.
#include "base/error.h"
#include "collectors/mysql_common/workload.h"
#include "query/logs/workload_file.h"
#include "query/plans/conditions.h"
#include "query/sql/name_resolution.h"
#include "query/sql/script.h"
#include "target.h"

void histkeeper::consume(const std::string& input) {
  const Views views = {{{"app", "v"}, "SELECT a FROM t"}, {{"app", "hidden"}, ""}};
  for (const Dialect& dialect : {kMySqlDialect, Dialect{.nested_comments = true, .dollar_quotes = true}}) {
    size_t end = 0;
    for (const Lexeme& lexeme : lex(input, dialect)) {
      if (lexeme.begin < end || lexeme.end <= lexeme.begin || lexeme.end > input.size()) std::abort();
      end = lexeme.end;
    }
    read_names({without_literals(input, dialect), "app", input.size() % 2 == 0, input.size() % 3 == 0}, dialect, views);
    // What a trial would run must be one statement.
    for (const ScriptStatement& statement : read_script(input, dialect)) {
      if (statement.refusal.empty() && read_script(statement.text.sql, dialect).size() != 1) std::abort();
    }
    terms_of(input, dialect);
    find_comparisons(input, dialect);
    try {
      read_workload_file(text_source(input), dialect, 3);
    } catch (const UsageError&) {
      continue;  // any other error is a finding
    }
  }
}
