#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/query_runner.h"

namespace histkeeper {

// Statistics are rows of the catalog, so a transaction that is rolled back keeps them to itself.
// No limit may exceed the connection's `query_timeout`.
class PostgresQueryRunner : public QueryRunner {
 public:
  explicit PostgresQueryRunner(PostgresConnection& connection) : connection_(connection) {}

  bool can_hide_changes() const override { return true; }
  void privately(const std::function<void()>& work) override;
  void define(const std::string& sql, const Strings& schemas) override;
  std::map<std::string, std::string> effects() override;
  std::optional<std::string> plan(const TrialQuery& query, Duration limit) override;
  std::optional<Plan> explain(const TrialQuery& query, Duration limit, Detail detail) override;
  std::optional<double> estimate(const TrialQuery& query, Duration limit) override;
  std::optional<double> work(const TrialQuery& query, Duration limit) override;
  std::optional<QueryRun> run(const TrialQuery& query, Duration limit) override;
  std::optional<Row> select(const TrialQuery& query, Duration limit) override;

 private:
  // Hands `work` the statement that runs the query. Returns whether `work` ended in time.
  bool read_only(const TrialQuery& query, Duration limit, const std::function<void(const std::string&)>& work);
  std::string prepare(const QueryText& text, Duration limit);
  std::string search_path_setting(const Strings& schemas) const;
  std::optional<std::string> explained(const TrialQuery& query, Duration limit, const std::string& options);

  PostgresConnection& connection_;
};

}  // namespace histkeeper
