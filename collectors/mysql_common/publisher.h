#pragma once

#include "collectors/mysql_common/binary_log.h"
#include "collectors/sql_publisher.h"

namespace histkeeper {

class CommonPublisher : public SqlPublisher {
 public:
  CommonPublisher(MySqlConnection& connection, BinaryLog& log)
      : SqlPublisher(connection, "mysql"), connection_(connection), log_(log) {}

  std::string prepare() override;
  std::string drop() override;
  std::string table(std::string_view name) const override;
  // A replica may have a row that its source has lost.
  std::string_view insert_verb() const override { return "REPLACE"; }
  void transaction(const std::function<void()>& write) override;

  // Why the schema may not be written to; empty when it may.
  Obstacle obstacle();

 private:
  int64_t version() override;
  Strings statements(int64_t version) const;
  void require_no_obstacle();
  void install(int64_t version);
  // Whether a replica may have been seeded since the tables were last logged.
  bool may_lack_tables(const std::string& signs);
  void resend_tables();

  MySqlConnection& connection_;
  BinaryLog& log_;
  int installs_ = 0;
  std::string seeding_signs_;
};

}  // namespace histkeeper
