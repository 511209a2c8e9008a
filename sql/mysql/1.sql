-- The stats schema on MySQL and MariaDB. The views are the interface. Times are UTC.
-- Each statement ends with a semicolon at the end of a line, and can be run again.
-- Every name is quoted, since change-capture tools parse the binary log by grammars with keywords of their own.
CREATE DATABASE IF NOT EXISTS @extschema@ CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS @extschema@.`published_tables` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `revision` BIGINT NOT NULL,
  `table_rows` BIGINT NOT NULL,
  `changed_rows` BIGINT,
  `staleness` DOUBLE NOT NULL,
  `stale_since` DATETIME(6),
  `last_check` DATETIME(6),
  `last_refresh` DATETIME(6),
  `last_error` TEXT,
  `pinned` BOOLEAN NOT NULL,
  `next_action` VARCHAR(128) NOT NULL,
  `next_action_at` DATETIME(6),
  `next_action_reason` TEXT NOT NULL,
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS @extschema@.`published_columns` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `column_name` VARCHAR(128) NOT NULL,
  `version` BIGINT,
  `pinned` BOOLEAN NOT NULL,
  `skipped_reason` TEXT,
  `last_error` TEXT,
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS @extschema@.`published_versions` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `column_name` VARCHAR(128) NOT NULL,
  `version` BIGINT NOT NULL,
  `created_at` DATETIME(6) NOT NULL,
  `method` VARCHAR(128) NOT NULL,
  `reason` TEXT NOT NULL,
  `table_rows` BIGINT NOT NULL,
  `histogram` JSON NOT NULL,
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS @extschema@.`published_refreshes` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `started_at` DATETIME(6) NOT NULL,
  `duration_ms` DOUBLE NOT NULL,
  `reason` TEXT NOT NULL,
  `method` VARCHAR(128) NOT NULL,
  `outcome` VARCHAR(128) NOT NULL,
  `detail` TEXT,
  `changed_rows` BIGINT NOT NULL,
  `sampled_rows` BIGINT NOT NULL,
  `histograms_installed` BIGINT NOT NULL,
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE TABLE IF NOT EXISTS @extschema@.`published_alerts` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `kind` VARCHAR(128) NOT NULL,
  `message` TEXT NOT NULL,
  `fired_at` DATETIME(6) NOT NULL,
  `resolved_at` DATETIME(6),
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE OR REPLACE VIEW @extschema@.`column_statistics` AS
SELECT `v`.`server_name`, `v`.`schema_name`, `v`.`table_name`, `v`.`column_name`, `v`.`histogram`
FROM @extschema@.`published_versions` `v`
JOIN @extschema@.`published_columns` `c` ON `c`.`group_key` = `v`.`group_key` AND `c`.`item` = `v`.`column_name` AND `c`.`version` = `v`.`version`;

CREATE OR REPLACE VIEW @extschema@.`histogram_versions` AS
SELECT `v`.`server_name`, `v`.`schema_name`, `v`.`table_name`, `v`.`column_name`, `v`.`version`, `c`.`version` <=> `v`.`version` AS `is_current`,
       `v`.`created_at`, `v`.`method`, `v`.`reason`, `v`.`table_rows`, `v`.`histogram`
FROM @extschema@.`published_versions` `v`
JOIN @extschema@.`published_columns` `c` ON `c`.`group_key` = `v`.`group_key` AND `c`.`item` = `v`.`column_name`;

CREATE OR REPLACE VIEW @extschema@.`column_status` AS
SELECT `server_name`, `schema_name`, `table_name`, `column_name`, `version`, `pinned`, `skipped_reason`, `last_error`
FROM @extschema@.`published_columns`;

-- A singleton bucket has two fields and an equi-height bucket four.
CREATE OR REPLACE VIEW @extschema@.`cumulative_buckets` AS
SELECT `v`.`server_name`, `v`.`schema_name`, `v`.`table_name`, `v`.`column_name`, `t`.`table_rows`, `b`.`bucket`,
       `b`.`field0` AS `lower_bound`, IF(`b`.`field2` IS NULL, `b`.`field0`, `b`.`field1`) AS `upper_bound`,
       COALESCE(`b`.`field2`, CAST(`b`.`field1` AS DOUBLE)) AS `cumulative_frequency`, COALESCE(`b`.`field3`, 1) AS `distinct_values`
FROM @extschema@.`published_versions` `v`
JOIN @extschema@.`published_columns` `c` ON `c`.`group_key` = `v`.`group_key` AND `c`.`item` = `v`.`column_name` AND `c`.`version` = `v`.`version`
JOIN @extschema@.`published_tables` `t` ON `t`.`group_key` = `v`.`group_key`
JOIN JSON_TABLE(`v`.`histogram`, '$.buckets[*]' COLUMNS (
  `bucket` FOR ORDINALITY,
  `field0` VARCHAR(300) CHARACTER SET utf8mb4 PATH '$[0]',
  `field1` VARCHAR(300) CHARACTER SET utf8mb4 PATH '$[1]',
  `field2` DOUBLE PATH '$[2]',
  `field3` BIGINT UNSIGNED PATH '$[3]')) `b`;

CREATE OR REPLACE VIEW @extschema@.`buckets` AS
SELECT `server_name`, `schema_name`, `table_name`, `column_name`, `bucket`, `lower_bound`, `upper_bound`, `frequency`,
       `cumulative_frequency`, `frequency` * `table_rows` AS `estimated_rows`, `distinct_values`,
       `frequency` * `table_rows` / `distinct_values` AS `rows_per_value`
FROM (SELECT `b`.*, `cumulative_frequency` - COALESCE(LAG(`cumulative_frequency`) OVER (
        PARTITION BY `server_name`, `schema_name`, `table_name`, `column_name` ORDER BY `bucket`), 0) AS `frequency`
      FROM @extschema@.`cumulative_buckets` `b`) `f`;

CREATE OR REPLACE VIEW @extschema@.`table_status` AS
SELECT `server_name`, `schema_name`, `table_name`, `table_rows`, `changed_rows`, `staleness`, `stale_since` IS NOT NULL AS `is_stale`,
       `stale_since`, `last_check`, `last_refresh`, `last_error`, `pinned`, `next_action`, `next_action_at`, `next_action_reason`
FROM @extschema@.`published_tables`;

CREATE OR REPLACE VIEW @extschema@.`refresh_history` AS
SELECT `server_name`, `schema_name`, `table_name`, `started_at`, `duration_ms`, `reason`, `method`, `outcome`, `detail`, `changed_rows`,
       `sampled_rows`, `histograms_installed`
FROM @extschema@.`published_refreshes`;

CREATE OR REPLACE VIEW @extschema@.`alerts` AS
SELECT `server_name`, `schema_name`, `table_name`, `kind`, `message`, `resolved_at` IS NULL AS `firing`, `fired_at`, `resolved_at`
FROM @extschema@.`published_alerts`;

CREATE OR REPLACE VIEW @extschema@.`schema_version` AS SELECT 1 AS `version`;
