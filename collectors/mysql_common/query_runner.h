#pragma once

#include <memory>

#include "collectors/mysql_common/connection.h"
#include "collectors/query_runner.h"

namespace histkeeper {

// Uses a connection of its own, which is given up with a query that the server does not end in time.
class CommonQueryRunner : public QueryRunner {
 public:
  CommonQueryRunner(ServerOptions options, const Stop& stop) : options_(std::move(options)), stop_(stop) {}

  void disconnect() override { connection_.reset(); }
  std::optional<std::string> plan(const TrialQuery& query, Duration limit) override;
  std::optional<Duration> run(const TrialQuery& query, Duration limit) override;

 private:
  // Returns whether `work` ended in time.
  bool read_only(const TrialQuery& query, Duration limit, const std::function<void(MySqlConnection&)>& work);

  ServerOptions options_;
  const Stop& stop_;
  std::unique_ptr<MySqlConnection> connection_;
};

}  // namespace histkeeper
