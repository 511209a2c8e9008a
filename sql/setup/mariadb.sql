-- Run as an administrator, with the mariadb client, on the primary and on each replica that may take over from it.
-- It stays out of the binary log where the administrator may arrange that, since a routine stops a replica whose
-- replicate-wild-do-table leaves its schema out.
SET NAMES utf8mb4, sql_mode = 'STRICT_ALL_TABLES';
SET @histkeeper_logged = @@sql_log_bin;
DELIMITER //
BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR 1227 BEGIN END; SET sql_log_bin = 0; END//
CREATE DATABASE IF NOT EXISTS histkeeper_admin CHARACTER SET utf8mb4//
DELIMITER ;
USE histkeeper_admin;

-- Lets the caller log statements, which unlike row events cannot stop a replica that lacks the old row.
CREATE OR REPLACE PROCEDURE histkeeper_admin.log_statements() SQL SECURITY DEFINER SET SESSION binlog_format = 'STATEMENT';
-- For `replicate: false`.
CREATE OR REPLACE PROCEDURE histkeeper_admin.log_writes(logged BOOLEAN) SQL SECURITY DEFINER SET SESSION sql_log_bin = logged;

DELIMITER //
-- ANALYZE needs INSERT on its table; through this, an account can run it and nothing else.
CREATE OR REPLACE PROCEDURE histkeeper_admin.analyze_columns(
  schema_name VARCHAR(64), table_name VARCHAR(64), column_names JSON, buckets INT)
SQL SECURITY DEFINER
BEGIN
  DECLARE column_list LONGTEXT;
  FOR i IN 1 .. JSON_LENGTH(column_names) DO
    SET column_list = CONCAT_WS(', ', column_list,
      CONCAT('`', REPLACE(JSON_VALUE(column_names, CONCAT('$[', i - 1, ']')), '`', '``'), '`'));
  END FOR;
  EXECUTE IMMEDIATE CONCAT(
    'SET STATEMENT analyze_sample_percentage = 0, histogram_size = ', buckets, ' /*M!100800 , histogram_type = JSON_HB */',
    ' FOR ANALYZE LOCAL TABLE `', REPLACE(schema_name, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '`',
    ' PERSISTENT FOR COLUMNS (', column_list, ') INDEXES ()');
END//

-- Has InnoDB count the table's rows and its indexes' distinct values anew.
CREATE OR REPLACE PROCEDURE histkeeper_admin.recount(schema_name VARCHAR(64), table_name VARCHAR(64))
SQL SECURITY DEFINER
  EXECUTE IMMEDIATE CONCAT('SET STATEMENT use_stat_tables = NEVER FOR ANALYZE LOCAL TABLE `',
    REPLACE(schema_name, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '`')//
DELIMITER ;

-- The grants go here.

DELIMITER //
BEGIN NOT ATOMIC DECLARE CONTINUE HANDLER FOR 1227 BEGIN END; SET sql_log_bin = @histkeeper_logged; END//
DELIMITER ;
