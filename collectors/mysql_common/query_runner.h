#pragma once

#include <memory>

#include "collectors/mysql_common/connection.h"
#include "collectors/mysql_common/plan_format.h"
#include "collectors/query_runner.h"

namespace histkeeper {

// Uses a connection of its own, which is given up with a query that the server does not end in time.
class CommonQueryRunner : public QueryRunner {
 public:
  CommonQueryRunner(MySqlConnection& main, const Stop& stop, const PlanFormat& format)
      : main_(main), stop_(stop), format_(format) {}

  std::map<std::string, std::string> effects() override;
  void disconnect() override { connection_.reset(); }
  std::optional<std::string> plan(const TrialQuery& query, Duration limit) override;
  std::optional<Plan> explain(const TrialQuery& query, Duration limit, Detail detail) override;
  std::optional<double> estimate(const TrialQuery& query, Duration limit) override;
  std::optional<double> work(const TrialQuery& query, Duration limit) override;
  std::optional<QueryRun> run(const TrialQuery& query, Duration limit) override;
  std::optional<Row> select(const TrialQuery& query, Duration limit) override;

 private:
  void connect(const std::string& schema);
  // Hands `work` the statement that runs the query with `prefix` before it. Returns whether `work` ended in time.
  bool read_only(const TrialQuery& query, const std::string& prefix, Duration limit,
                 const std::function<void(const std::string&)>& work);
  std::string prepare(const QueryText& text, const std::string& prefix);
  double rows_read();
  double cpu_seconds();

  MySqlConnection& main_;
  const Stop& stop_;
  PlanFormat format_;
  std::unique_ptr<MySqlConnection> connection_;
  std::string schema_;     // its default one
  std::string collation_;  // of the application's connections, unless a query's settings name another
  bool may_tell_cpu_ = true;
};

}  // namespace histkeeper
