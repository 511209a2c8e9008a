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
  std::map<std::string, std::string> effects() override;
  std::optional<std::string> plan(const TrialQuery& query, Duration limit) override;
  std::optional<Duration> run(const TrialQuery& query, Duration limit) override;

 private:
  // Returns whether `work` ended in time.
  bool read_only(const TrialQuery& query, Duration limit, const std::function<void()>& work);

  PostgresConnection& connection_;
};

}  // namespace histkeeper
