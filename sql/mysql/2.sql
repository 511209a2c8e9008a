CREATE TABLE IF NOT EXISTS @extschema@.`published_impacts` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `statement_id` VARCHAR(128) NOT NULL,
  `column_names` TEXT NOT NULL,
  `effect` VARCHAR(128) NOT NULL,
  `installed_at` DATETIME(6) NOT NULL,
  `measured_at` DATETIME(6) NOT NULL,
  `work_unit` VARCHAR(128) NOT NULL,
  `calls` BIGINT NOT NULL,
  `work_before` DOUBLE NOT NULL,
  `work_after` DOUBLE NOT NULL,
  `ms_before` DOUBLE NOT NULL,
  `ms_after` DOUBLE NOT NULL,
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE OR REPLACE VIEW @extschema@.`statement_impact` AS
SELECT `server_name`, `schema_name`, `table_name`, `statement_id`, `column_names`, `effect`, `installed_at`, `measured_at`,
       `work_unit`, `calls`, `work_before`, `work_after`, `ms_before`, `ms_after`
FROM @extschema@.`published_impacts`;

CREATE OR REPLACE VIEW @extschema@.`schema_version` AS SELECT 2 AS `version`;
