#include "tools/trial/workload.h"

#include <fmt/format.h>
#include <algorithm>

#include "query/logs/workload_file.h"
#include "query/sql/name_resolution.h"
#include "tools/trial/server_statements.h"
#include "tools/trial/values.h"

namespace histkeeper {
namespace {

// A log has many, and the JSON lists them all.
constexpr size_t kMostAnnouncedRefusals = 10;

// Why a query may not be run; empty if it may.
std::string effect_of(const Lexemes& lexemes, const StatementNames& names, const Views& views,
                      const std::map<std::string, std::string>& effects) {
  std::set<std::string> called = names.functions;
  // The names leave out a query that looks like histkeeper's own, and Oracle's way to ask a sequence.
  const Lexemes words = without_comments(lexemes);
  for (size_t i = 1; i < words.size(); ++i) {
    if (words[i].is("(")) called.insert(words[i - 1].lowered);
    if (words[i].is("nextval") && words[i - 1].is(".")) called.insert("nextval");
  }
  for (const std::string& function : called) {
    if (effects.contains(function)) return fmt::format("it calls {}, which {}", function, effects.at(function));
  }
  for (const auto& [view, query] : views) {
    if (names.names(view) && effects.contains(view.table))
      return fmt::format("it reads {}, which {}", view.table, effects.at(view.table));
  }
  return "";
}

class WorkloadReader {
 public:
  WorkloadReader(ManualSession& session, const WorkloadRequest& request, const Audience& audience)
      : session_(session), server_(session.server()), request_(request), audience_(audience) {
    // A function may hold any table, but that is no reason to try the histograms of all.
    std::erase_if(views_, [](const auto& view) { return is_function_view(view.first); });
  }

  WorkloadQueries run() {
    for (const WorkloadFile& file : request_.files) read_file(file);
    if (request_.files.empty()) read_server();
    if (queries_.refused.size() > kMostAnnouncedRefusals)
      audience_.notify(fmt::format("{} more statements are refused; --json lists them.",
                                   queries_.refused.size() - kMostAnnouncedRefusals));
    if (queries_.runnable.empty()) throw UsageError("the workload holds no SELECT statement that can be run");
    announce_collation_risk();
    return std::move(queries_);
  }

 private:
  // A query that names its own collation is planned with that.
  void announce_collation_risk() {
    std::vector<TableName> tables = session_.table_names();
    std::erase_if(tables, [&](const TableName& table) {
      return std::ranges::none_of(queries_.runnable, [&](const WorkloadQuery& query) {
        const Settings& settings = query.runnable.settings;
        return query.names.may_name(table) && !settings.contains("collation_connection") &&
               !settings.contains("character_set_connection");
      });
    });
    if (const auto risk = server_.workload->collation_risk(tables))
      audience_.notify(risk->text + ". To plan with another collation, put SET NAMES before the query.");
  }

  void read_file(const WorkloadFile& file) {
    audience_.show_progress("reading " + file.name);
    ShapeRanking::Ranked read;
    try {
      read = read_workload_file(file.source, dialect_, request_.top);
    } catch (const UsageError& error) {
      if (request_.files.size() == 1) throw UsageError(fmt::format("{}: {}", file.name, error.what()));
      queries_.refuse({file.name}, error.what(), audience_);
    }
    if (read.other_shapes > 0)
      audience_.notify(fmt::format(
          "{}: the {} costliest shapes of query are taken; {} others, with {} of its work, are not. --top sets that.",
          file.name, request_.top, format_count(static_cast<double>(read.other_shapes)),
          format_percent(read.other_share)));
    for (ScriptStatement& statement : read.statements)
      take(read.statements.size() == 1 ? file.name : fmt::format("{}:{}", file.name, statement.line),
           std::move(statement));
  }

  void read_server() {
    for (auto& [name, statement] : server_statements(session_, request_.statement_id)) {
      if (queries_.runnable.size() < request_.top) take(name, std::move(statement));
    }
    Strings shown;
    for (const WorkloadQuery& query : queries_.runnable)
      shown.push_back(query.name + "  " + query.runnable.text.inlined(dialect_));
    if (!request_.from_server || shown.empty() || audience_.confirm(shown)) return;
    throw UsageError("nothing was run; answer yes, or give --yes, to run these statements");
  }

  // A slow log shows the call of a prepared statement with its values in its text.
  void find_preparation(const std::string& name, QueryText& text) {
    if (!prepared_texts_) prepared_texts_ = server_.workload->prepared_texts();
    for (const std::string& prepared : *prepared_texts_) {
      const auto call = text.is_prepared() ? std::nullopt : as_call_of(prepared, text.sql, dialect_);
      if (!call || !call->is_prepared()) continue;
      text = *call;
      audience_.notify(name + " is run as a prepared statement, since clients of this server prepare it.");
    }
  }

  void take(const std::string& name, ScriptStatement statement) {
    QueryText text = std::exchange(statement.text, {});
    const std::string sql = text.inlined(dialect_);
    const StatementText named{sql, statement.schemas.size() == 1 ? statement.schemas[0] : ""};
    WorkloadQuery query{name, without_literals(text.sql, dialect_), "",
                        {},   read_names(named, dialect_, views_),  statement};
    const std::string& database = session_.watch().settings.endpoint.database;
    std::string problem =
        statement.refusal.empty() ? effect_of(lex(sql, dialect_), query.names, views_, effects_) : statement.refusal;
    if (problem.empty() && !statement.database.empty() && !database.empty() && statement.database != database)
      problem = "it ran in the database " + statement.database;
    if (problem.empty() && text.lacks_values(dialect_)) {
      text = values_.filled_in(text, query.names);
      if (text.lacks_values(dialect_)) problem = "the values of its parameters are not known; give it with its values";
      if (problem.empty())
        audience_.notify(name + " gets frequent values of its columns for its parameters, as its own are not known.");
    }
    if (!problem.empty()) {
      queries_.refuse(std::move(query), problem, audience_);
      return;
    }
    find_preparation(name, text);
    query.runnable = {text, statement.schemas, statement.settings};
    if (read_names(named, dialect_, views_and_functions_).whole_schemas.empty())
      query.runnable.tables.assign(query.names.tables.begin(), query.names.tables.end());
    queries_.runnable.push_back(std::move(query));
  }

  ManualSession& session_;
  Server& server_;
  const WorkloadRequest& request_;
  const Audience& audience_;
  Dialect dialect_ = server_.workload->dialect();
  Views views_and_functions_ = server_.workload->views();
  Views views_ = views_and_functions_;
  std::map<std::string, std::string> effects_ = server_.runner->effects();
  std::optional<Strings> prepared_texts_;
  ColumnValues values_{session_};
  WorkloadQueries queries_;
};

}  // namespace

void WorkloadQueries::refuse(WorkloadQuery query, const std::string& why, const Audience& audience) {
  if (refused.size() < kMostAnnouncedRefusals) audience.notify(fmt::format("{} is refused: {}", query.name, why));
  query.problem = why;
  refused.push_back(std::move(query));
}

WorkloadQueries read_workload(ManualSession& session, const WorkloadRequest& request, const Audience& audience) {
  return WorkloadReader(session, request, audience).run();
}

}  // namespace histkeeper
