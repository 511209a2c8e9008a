-- Run as a superuser, or as a member of the tables' owners, in each database. Before PostgreSQL 17 only a table's
-- owner may ANALYZE it; through this function, a role with EXECUTE can do that and nothing else. histkeeper uses
-- it once it may.
CREATE SCHEMA IF NOT EXISTS histkeeper_admin;
CREATE OR REPLACE FUNCTION histkeeper_admin.analyze_table(target regclass, column_names text[]) RETURNS void
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  EXECUTE format('ANALYZE (SKIP_LOCKED) %s %s %s',
                 CASE WHEN current_setting('server_version_num')::int >= 180000 THEN 'ONLY' END, target,
                 (SELECT '(' || string_agg(quote_ident(name), ', ') || ')' FROM unnest(column_names) AS name));
END $$;
REVOKE ALL ON FUNCTION histkeeper_admin.analyze_table FROM PUBLIC;
