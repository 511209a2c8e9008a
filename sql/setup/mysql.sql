-- Run as an administrator, with the mysql client. Changing a histogram needs INSERT on its table; through this
-- routine, an account with EXECUTE can change statistics and nothing else. histkeeper uses it once it may.
CREATE DATABASE IF NOT EXISTS histkeeper_admin CHARACTER SET utf8mb4;
DROP PROCEDURE IF EXISTS histkeeper_admin.change_histograms;
SET NAMES utf8mb4, sql_mode = 'STRICT_ALL_TABLES';
DELIMITER //
-- Loads `data`; without it, builds `buckets` buckets; without either, drops the histograms.
-- With no columns, renews the row count and the index statistics.
CREATE PROCEDURE histkeeper_admin.change_histograms(
  schema_name VARCHAR(64), table_name VARCHAR(64), column_names JSON, data JSON, buckets INT, replicate BOOLEAN)
SQL SECURITY DEFINER
BEGIN
  DECLARE column_list LONGTEXT;
  DECLARE i INT DEFAULT 0;
  WHILE i < JSON_LENGTH(column_names) DO
    SET column_list = CONCAT_WS(', ', column_list,
      CONCAT('`', REPLACE(JSON_UNQUOTE(JSON_EXTRACT(column_names, CONCAT('$[', i, ']'))), '`', '``'), '`'));
    SET i = i + 1;
  END WHILE;
  SET @histkeeper_statement = CONCAT(
    'ANALYZE ', IF(replicate, '', 'LOCAL '),
    'TABLE `', REPLACE(schema_name, '`', '``'), '`.`', REPLACE(table_name, '`', '``'), '` ',
    COALESCE(CONCAT(IF(data IS NULL AND buckets = 0, 'DROP', 'UPDATE'), ' HISTOGRAM ON ', column_list), ''),
    CASE WHEN data IS NOT NULL THEN CONCAT(' USING DATA ', QUOTE(CAST(data AS CHAR CHARACTER SET utf8mb4)))
         WHEN buckets > 0 THEN CONCAT(' WITH ', buckets, ' BUCKETS')
         ELSE '' END);
  PREPARE histkeeper_statement FROM @histkeeper_statement;
  EXECUTE histkeeper_statement;
  DEALLOCATE PREPARE histkeeper_statement;
END//
DELIMITER ;
