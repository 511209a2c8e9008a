#pragma once

#include "collectors/postgres/backups.h"
#include "collectors/sql_publisher.h"

namespace histkeeper {

// The stats schema on PostgreSQL, as an extension or a plain schema.
//
// A FOR ALL TABLES publication takes in every logged table, and a subscriber that lacks one stops. So the tables are
// unlogged while there is such a publication. A physical standby cannot read them then, so otherwise they are logged;
// but where a publication could come at any moment and no standby is known, they are unlogged in advance.
class PostgresPublisher : public SqlPublisher {
 public:
  struct Surroundings {
    bool logical_wal = false;
    std::string publication;  // the name of one FOR ALL TABLES
    bool standby = false;
    // These describe the published tables, and are all false while there are none.
    bool exist = false;
    bool logged = false;
    bool owned = false;
  };

  explicit PostgresPublisher(PostgresConnection& connection)
      : SqlPublisher(connection, "postgres"), connection_(connection), backups_(connection) {}

  std::string prepare() override;
  std::string drop() override;
  void protect_replication() override;
  std::string table(std::string_view name) const override;
  std::string_view insert_verb() const override { return "INSERT"; }
  std::string storable_json(const std::string& json) const override;
  void transaction(const std::function<void()>& write) override;
  std::string reason_to_withhold(const RowSource& source, const TableName& table) override;

  // Finds out anew in which schema the tables are, and returns its name.
  const std::string& locate_tables();
  Surroundings surroundings();
  BackupAccess& backups() { return backups_; }

 private:
  int64_t version() override;
  bool find_tables() override;
  void exclusively(const std::function<void()>& change);
  void install(int64_t version);
  void set_persistence(bool in_advance);

  PostgresConnection& connection_;
  BackupAccess backups_;
  std::string tables_schema_ = name();
  bool prepared_ = false;
  bool logical_wal_ = false;
};

}  // namespace histkeeper
