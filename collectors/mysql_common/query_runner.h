#pragma once

#include <memory>

#include "collectors/mysql_common/connection.h"
#include "collectors/query_runner.h"

namespace histkeeper {

// Uses a connection of its own, which is given up with a query that the server does not end in time.
class CommonQueryRunner : public QueryRunner {
 public:
  CommonQueryRunner(MySqlConnection& main, const Stop& stop) : main_(main), options_(main.options()), stop_(stop) {}

  std::map<std::string, std::string> effects() override;
  void disconnect() override { connection_.reset(); }
  std::optional<std::string> plan(const TrialQuery& query, Duration limit) override;
  std::optional<Duration> run(const TrialQuery& query, Duration limit) override;

 private:
  void connect(const std::string& schema, Duration limit);
  // Returns whether `work` ended in time.
  bool read_only(const TrialQuery& query, Duration limit, const std::function<void(MySqlConnection&)>& work);

  MySqlConnection& main_;
  ServerOptions options_;
  const Stop& stop_;
  std::unique_ptr<MySqlConnection> connection_;
  std::string schema_;  // its default one
};

}  // namespace histkeeper
