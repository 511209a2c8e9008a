#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/workload.h"

namespace histkeeper {

constexpr Dialect kMySqlDialect{.backslash_escapes = true,
                                .backticks = true,
                                .double_quoted_text = true,
                                .hash_comments = true,
                                .executable_comments = true,
                                .digits_start_names = true};

// The digests of performance_schema.
class CommonWorkload : public Workload {
 public:
  explicit CommonWorkload(MySqlConnection& connection) : connection_(connection) {}

  Dialect dialect() const override { return kMySqlDialect; }
  std::string work_unit() const override { return "rows"; }
  std::optional<Blindness> blindness() override;
  std::vector<StatementReading> read() override;
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override;
  Views views() override;

 protected:
  MySqlConnection& connection() const { return connection_; }
  // Of performance_schema.
  virtual Strings tables_read() const;
  Blindness missing_right(const std::string& table, bool total) const;

 private:
  MySqlConnection& connection_;
};

}  // namespace histkeeper
