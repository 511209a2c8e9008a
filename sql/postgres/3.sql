CREATE TABLE @extschema@.published_indexes (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  index_name text,
  prefix_length integer NOT NULL,
  column_names text,
  optimizer_rows_per_key double precision,
  rows_per_key double precision,
  rows_per_key_low double precision,
  rows_per_key_high double precision,
  null_share double precision,
  q_error double precision,
  verdict text NOT NULL,
  note text,
  measured_at timestamptz,
  PRIMARY KEY (group_key, item)
);

-- PostgreSQL keeps no statistics of indexes, so only a hub has rows here.
CREATE VIEW @extschema@.index_statistics WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, index_name, prefix_length, column_names, optimizer_rows_per_key,
       rows_per_key, rows_per_key_low, rows_per_key_high, null_share, q_error, verdict, note, measured_at
FROM @extschema@.published_indexes
WHERE from_hub AND has_table_privilege('@extschema@.fleet_access'::regclass, 'SELECT');

CREATE OR REPLACE VIEW @extschema@.schema_version AS SELECT 3 AS version;

-- Both become like those of the alerts, which may have been granted, given away, unlogged or moved since they were made.
DO $$
DECLARE
  added regclass;
  model record;
  granted record;
BEGIN
  FOR added IN VALUES ('@extschema@.index_statistics'::regclass), ('@extschema@.published_indexes') LOOP
    SELECT c.* INTO STRICT model FROM pg_catalog.pg_class a
    JOIN pg_catalog.pg_namespace s ON s.oid = a.relnamespace
    JOIN pg_catalog.pg_namespace n ON n.nspname IN (s.nspname, s.nspname || '_rows')
    JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid AND c.relkind = a.relkind
    WHERE a.oid = added AND c.relname IN ('alerts', 'published_alerts') ORDER BY n.oid <> s.oid LIMIT 1;

    EXECUTE format('REVOKE ALL ON %s FROM PUBLIC', added);
    FOR granted IN SELECT * FROM aclexplode(model.relacl) LOOP
      EXECUTE format('GRANT %s ON %s TO %s', granted.privilege_type, added,
                     CASE WHEN granted.grantee = 0 THEN 'PUBLIC' ELSE granted.grantee::regrole::text END);
    END LOOP;
    IF model.relrowsecurity THEN
      EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', added);
      EXECUTE format('CREATE POLICY writers ON %s USING (has_table_privilege(%L::regclass, ''INSERT''))', added, added);
    END IF;
    IF model.relpersistence = 'u' THEN
      EXECUTE format('ALTER TABLE %s SET UNLOGGED', added);
    END IF;
    IF EXISTS (SELECT FROM pg_catalog.pg_extension WHERE model.oid = ANY (extconfig)) THEN
      PERFORM pg_catalog.pg_extension_config_dump(added, '');
    END IF;
    IF model.relnamespace <> '@extschema@'::regnamespace THEN
      EXECUTE format('ALTER TABLE %s SET SCHEMA %s', added, model.relnamespace::regnamespace);
    END IF;
    EXECUTE format('ALTER TABLE %s OWNER TO %s', added, model.relowner::regrole);
  END LOOP;
END $$;
