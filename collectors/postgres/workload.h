#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/workload.h"

namespace histkeeper {

constexpr Dialect kPostgresDialect{.nested_comments = true, .dollar_quotes = true};

// pg_stat_statements, for this database and all of its users together.
class PostgresWorkload : public Workload {
 public:
  explicit PostgresWorkload(PostgresConnection& connection) : connection_(connection) {}

  Dialect dialect() const override { return kPostgresDialect; }
  std::string work_unit() const override { return "blocks"; }
  std::optional<Blindness> blindness() override;
  Readings read() override;
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override;
  Views views() override;
  std::vector<StatementSample> running() override;

 private:
  std::string from_statements(bool with_texts) const;

  PostgresConnection& connection_;
  // The extension's schema, as `blindness` has found it.
  std::string schema_;
  bool tells_resets_ = false;
  bool tracks_nested_ = false;
};

}  // namespace histkeeper
