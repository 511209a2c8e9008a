#pragma once

#include "collectors/postgres/connection.h"

namespace histkeeper {

// Keeps pg_dump working for roles that are no superusers.
//
// pg_dump must read every table, and refuses one under row-level security, which is what guards the stats schema's
// tables from a blanket grant. So for such roles a plain schema's tables move to a schema of their own, where USAGE is
// the guard; and values that one of those roles may not select stay out. An extension's tables cannot move, and are
// left out of dumps instead.
class BackupAccess {
 public:
  struct Dumper {
    std::string role;  // quoted
    bool sees_fleet = false;
  };

  explicit BackupAccess(PostgresConnection& connection) : connection_(connection) {}

  // The schema that the tables move to.
  std::string schema() const;
  // Whether an administrator has made it.
  bool has_schema();
  // The roles that can dump all of the database but the stats schema.
  std::vector<Dumper> hindered_dumpers(const std::string& tables_schema);
  // SQL for an administrator that lets them dump all of it.
  std::string admit_sql(const Strings& roles);
  // Moves the tables if they have not moved, and opens them to the roles with USAGE there.
  std::string move_tables_sql() const;
  bool is_extension();

  // The quoted names of the roles that have USAGE on the schema of the tables.
  Strings readers();
  // One of those roles that may not select from the table. It is empty if all of them may.
  std::string reader_barred_from(const TableName& table, bool from_hub);

 private:
  const std::string& stats_schema() const { return connection_.options().stats_schema; }
  std::string readers_sql() const;
  std::string sees_fleet_sql() const;
  std::string barred_readers_sql(const std::string& schema, const std::string& table,
                                 const std::string& from_hub) const;

  PostgresConnection& connection_;
};

}  // namespace histkeeper
