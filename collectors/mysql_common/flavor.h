// Where MySQL and MariaDB differ in all their versions, as far as the code that they share has to know. What depends on
// the version is in mysql_versions.h and mariadb_versions.h.
#pragma once

#include <string_view>

namespace histkeeper {

// MySQL compares only this much of a string with its histogram.
constexpr size_t kMySqlPrefix = 42;

struct Flavor {
  std::string_view name;
  std::string_view setup_file;         // in sql/
  std::string_view status_schema;      // which has the table global_status
  std::string_view innodb_prefix;      // of InnoDB's tables in information_schema
  std::string_view identity_variable;  // which tells servers apart
  std::string_view logging_right;      // that a session needs to set its binlog_format
  std::string_view show_replicas;
  std::string_view explain;                // for a plan in rows, with the column `filtered`
  std::string_view hidden_index;           // a condition on information_schema.statistics
  std::string_view least_running_seconds;  // an expression on information_schema.processlist
  double unsure_running_seconds = 0;       // by which that may fall short

  std::string_view bits_type;          // that a BIT value is cast to
  std::string_view grantee;            // an expression on mysql.user
  size_t compared_characters = 0;      // of a text, in histkeeper's samples
  bool has_statistics_tables = false;  // histograms are rows of a table, and not the result of a statement
  bool has_histograms_of_large_objects = false;
  bool orders_full_sets = false;         // it orders the values of a SET with 64 members correctly
  bool dives_into_forced_index = false;  // EXPLAIN counts the rows of a range even with FORCE INDEX
  bool has_query_cache = false;
  bool has_partial_revokes = false;
  bool has_super_read_only = false;
  bool counts_innodb_rows = false;             // in Innodb_rows_inserted and its like
  bool counts_replica_connections = false;     // in Slave_connections
  bool converts_to_file_names = false;         // CONVERT(... USING filename) gives the name that InnoDB has for a table
  bool lists_locked_tables = false;            // InnoDB's list of tables does not wait for a locked one
  bool logs_existing_table_if_locked = false;  // CREATE TABLE IF NOT EXISTS is logged for such a table only
};

const Flavor& mysql_flavor();
const Flavor& mariadb_flavor();

}  // namespace histkeeper
