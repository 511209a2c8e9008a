CREATE TABLE @extschema@.published_impacts (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  statement_id text NOT NULL,
  column_names text NOT NULL,
  effect text NOT NULL,
  installed_at timestamptz NOT NULL,
  measured_at timestamptz NOT NULL,
  work_unit text NOT NULL,
  calls bigint NOT NULL,
  work_before double precision NOT NULL,
  work_after double precision NOT NULL,
  ms_before double precision NOT NULL,
  ms_after double precision NOT NULL,
  PRIMARY KEY (group_key, item)
);

CREATE VIEW @extschema@.statement_impact WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, statement_id, column_names, effect, installed_at, measured_at,
       work_unit, calls, work_before, work_after, ms_before, ms_after
FROM @extschema@.published_impacts i
WHERE CASE WHEN from_hub THEN has_table_privilege('@extschema@.fleet_access'::regclass, 'SELECT') ELSE EXISTS (
  SELECT FROM @extschema@.readable_tables t
  WHERE (t.from_hub, t.server_name, t.schema_name, t.table_name) = (false, i.server_name, i.schema_name, i.table_name)) END;

CREATE OR REPLACE VIEW @extschema@.schema_version AS SELECT 2 AS version;

-- Both become like those of the alerts, which may have been granted, given away, unlogged or moved since they were made.
DO $$
DECLARE
  added regclass;
  model record;
  granted record;
BEGIN
  FOR added IN VALUES ('@extschema@.statement_impact'::regclass), ('@extschema@.published_impacts') LOOP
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
