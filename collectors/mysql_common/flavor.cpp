#include "collectors/mysql_common/flavor.h"

namespace histkeeper {

const Flavor& mysql_flavor() {
  static constexpr Flavor kFlavor{
      .name = "MySQL",
      .setup_file = "setup/mysql.sql",
      .status_schema = "performance_schema",
      .innodb_prefix = "innodb_",
      .identity_variable = "server_uuid",
      .logging_right = "SESSION_VARIABLES_ADMIN",
      .show_replicas = "SHOW REPLICAS",
      .explain = "EXPLAIN FORMAT=TRADITIONAL",
      .hidden_index = "is_visible = 'NO'",
      .least_running_seconds = "GREATEST(time - 1, 0)",
      .unsure_running_seconds = 2,
      .bits_type = "SIGNED",
      .grantee = "CONCAT(QUOTE(user), '@', QUOTE(host))",
      .compared_characters = kMySqlPrefix,
      .has_histograms_of_large_objects = true,
      .has_partial_revokes = true,
      .has_super_read_only = true,
      .counts_innodb_rows = true,
  };
  return kFlavor;
}

const Flavor& mariadb_flavor() {
  static constexpr Flavor kFlavor{
      .name = "MariaDB",
      .setup_file = "setup/mariadb.sql",
      .status_schema = "information_schema",
      .innodb_prefix = "innodb_sys_",
      .identity_variable = "server_id",
      .logging_right = "BINLOG ADMIN",
      .show_replicas = "SHOW REPLICA HOSTS",
      .explain = "EXPLAIN EXTENDED",
      .hidden_index = "ignored = 'YES'",
      .least_running_seconds = "time_ms / 1000",
      .bits_type = "UNSIGNED",
      .grantee = "IF(is_role = 'Y', QUOTE(user), CONCAT(QUOTE(user), '@', QUOTE(host)))",
      .compared_characters = 128,  // It compares whole values. This much keeps a sample small.
      .has_statistics_tables = true,
      .orders_full_sets = true,
      .dives_into_forced_index = true,
      .has_query_cache = true,
      .counts_replica_connections = true,
      .converts_to_file_names = true,
      .lists_locked_tables = true,
      .logs_existing_table_if_locked = true,
  };
  return kFlavor;
}

}  // namespace histkeeper
