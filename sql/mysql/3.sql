CREATE TABLE IF NOT EXISTS @extschema@.`published_indexes` (
  `group_key` CHAR(32) CHARACTER SET ascii NOT NULL,
  `item` VARCHAR(128) NOT NULL,
  `digest` CHAR(16) CHARACTER SET ascii NOT NULL,
  `from_hub` BOOLEAN NOT NULL,
  `server_name` VARCHAR(128) NOT NULL,
  `schema_name` VARCHAR(128),
  `table_name` VARCHAR(128),
  `index_name` VARCHAR(128),
  `prefix_length` INT NOT NULL,
  `column_names` TEXT,
  `optimizer_rows_per_key` DOUBLE,
  `rows_per_key` DOUBLE,
  `rows_per_key_low` DOUBLE,
  `rows_per_key_high` DOUBLE,
  `null_share` DOUBLE,
  `q_error` DOUBLE,
  `verdict` VARCHAR(128) NOT NULL,
  `note` TEXT,
  `measured_at` DATETIME(6),
  PRIMARY KEY (`group_key`, `item`)
) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE utf8mb4_bin;

CREATE OR REPLACE VIEW @extschema@.`index_statistics` AS
SELECT `server_name`, `schema_name`, `table_name`, `index_name`, `prefix_length`, `column_names`, `optimizer_rows_per_key`,
       `rows_per_key`, `rows_per_key_low`, `rows_per_key_high`, `null_share`, `q_error`, `verdict`, `note`, `measured_at`
FROM @extschema@.`published_indexes`;

CREATE OR REPLACE VIEW @extschema@.`schema_version` AS SELECT 3 AS `version`;
