-- Run as an administrator, with the mysql client, on the source and on each replica that may take over from it.
-- It stays out of the binary log where the administrator may arrange that, since a routine stops a replica whose
-- replicate-wild-do-table leaves its schema out.
SET NAMES utf8mb4, sql_mode = 'STRICT_ALL_TABLES';
SET @histkeeper_logged = @@sql_log_bin, @histkeeper_may_skip_log = EXISTS (
  SELECT 1 FROM information_schema.user_privileges
  WHERE REPLACE(grantee, '''', '') = CONVERT(CURRENT_USER() USING utf8mb4) COLLATE utf8mb4_bin
    AND privilege_type IN ('SUPER', 'SESSION_VARIABLES_ADMIN', 'SYSTEM_VARIABLES_ADMIN'));
SET @histkeeper_statement = IF(@histkeeper_may_skip_log, 'SET sql_log_bin = @histkeeper_log', 'DO 0'), @histkeeper_log = 0;
PREPARE histkeeper_set_log FROM @histkeeper_statement;
EXECUTE histkeeper_set_log;

CREATE DATABASE IF NOT EXISTS histkeeper_admin CHARACTER SET utf8mb4;
USE histkeeper_admin;
DROP PROCEDURE IF EXISTS histkeeper_admin.log_statements;
DROP PROCEDURE IF EXISTS histkeeper_admin.log_writes;
DROP PROCEDURE IF EXISTS histkeeper_admin.limit_histogram_memory;
DROP PROCEDURE IF EXISTS histkeeper_admin.change_histograms;

-- Lets the caller log statements, which unlike row events cannot stop a replica that lacks the old row.
CREATE PROCEDURE histkeeper_admin.log_statements() SQL SECURITY DEFINER SET SESSION binlog_format = 'STATEMENT';
-- Lets the caller keep the statistics of an index out of the binary log, where they could stop a replica's replica.
CREATE PROCEDURE histkeeper_admin.log_writes(logged BOOLEAN) SQL SECURITY DEFINER SET SESSION sql_log_bin = logged;
-- Lets the caller shorten the server's own ANALYZE, which cannot be cancelled. It can only lower the setting.
CREATE PROCEDURE histkeeper_admin.limit_histogram_memory(bytes BIGINT UNSIGNED) SQL SECURITY DEFINER
  SET SESSION histogram_generation_max_mem_size = CAST(LEAST(bytes, @@global.histogram_generation_max_mem_size) AS UNSIGNED);

DELIMITER //
-- Changing a histogram needs INSERT on its table; through this, an account can change statistics and nothing else.
-- Loads `data`; without it, builds `buckets` buckets; without either, drops the histograms.
-- With no columns, renews the row count and the index statistics.
CREATE PROCEDURE histkeeper_admin.change_histograms(
  schema_name VARCHAR(64), table_name VARCHAR(64), column_names JSON, data LONGTEXT, buckets INT, replicate BOOLEAN)
SQL SECURITY DEFINER
BEGIN
  DECLARE column_list LONGTEXT;
  DECLARE i INT DEFAULT 0;
  DECLARE own_thread BIGINT UNSIGNED;
  WHILE i < JSON_LENGTH(column_names) DO
    SET column_list = CONCAT_WS(', ', column_list,
      CONCAT('`', REPLACE(JSON_UNQUOTE(JSON_EXTRACT(column_names, CONCAT('$[', i, ']'))), '`', '``'), '`'));
    SET i = i + 1;
  END WHILE;
  SET @histkeeper_statement = CONCAT(
    'ANALYZE ', IF(replicate, '', 'LOCAL '),
    'TABLE `', REPLACE(schema_name, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '` ',
    COALESCE(CONCAT(IF(data IS NULL AND buckets = 0, 'DROP', 'UPDATE'), ' HISTOGRAM ON ', column_list), ''),
    CASE WHEN data IS NOT NULL THEN CONCAT(' USING DATA ', QUOTE(data))
         WHEN buckets > 0 THEN CONCAT(' WITH ', buckets, ' BUCKETS')
         ELSE '' END);
  -- The caller may hold LOCK TABLES, under which performance_schema.threads cannot be read.
  IF @@performance_schema THEN
    SET own_thread = COALESCE(/*!80016 PS_CURRENT_THREAD_ID(), */ NULL);
  END IF;
  -- Replication filters go by the default database, which in a routine is the routine's own. A statement keeps the one
  -- in which it was prepared, so the caller may prepare it. It is run only if it is an ANALYZE.
  IF EXISTS (SELECT 1 FROM performance_schema.prepared_statements_instances
             WHERE owner_thread_id = own_thread
               AND CAST(statement_name AS BINARY) = 'histkeeper_analyze'
               AND CAST(LEFT(sql_text, 14) AS BINARY) = 'ANALYZE TABLE ') THEN
    EXECUTE histkeeper_analyze;
  ELSE
    PREPARE histkeeper_statement FROM @histkeeper_statement;
    EXECUTE histkeeper_statement;
    DEALLOCATE PREPARE histkeeper_statement;
  END IF;
END//
DELIMITER ;

-- The grants go here.

SET @histkeeper_log = @histkeeper_logged;
EXECUTE histkeeper_set_log;
