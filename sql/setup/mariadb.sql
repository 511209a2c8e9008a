-- Run as an administrator, with the mariadb client. ANALYZE needs INSERT on its table; through this routine, an
-- account with EXECUTE can run it and nothing else. histkeeper uses it once it may.
CREATE DATABASE IF NOT EXISTS histkeeper_admin CHARACTER SET utf8mb4;
SET NAMES utf8mb4, sql_mode = 'STRICT_ALL_TABLES';
DELIMITER //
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
DELIMITER ;
