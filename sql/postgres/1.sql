-- The stats schema on PostgreSQL: the extension's script, which the daemon runs by itself where the extension is not
-- installed. The views and the function `estimate` are the interface.

CREATE TABLE @extschema@.published_tables (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  revision bigint NOT NULL,
  table_rows bigint NOT NULL,
  changed_rows bigint,
  staleness double precision NOT NULL,
  stale_since timestamptz,
  last_check timestamptz,
  last_refresh timestamptz,
  last_error text,
  pinned boolean NOT NULL,
  next_action text NOT NULL,
  next_action_at timestamptz,
  next_action_reason text NOT NULL,
  PRIMARY KEY (group_key, item)
);

CREATE TABLE @extschema@.published_columns (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  column_name text NOT NULL,
  version bigint,
  pinned boolean NOT NULL,
  skipped_reason text,
  last_error text,
  PRIMARY KEY (group_key, item)
);

CREATE TABLE @extschema@.published_versions (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  column_name text NOT NULL,
  version bigint NOT NULL,
  created_at timestamptz NOT NULL,
  method text NOT NULL,
  reason text NOT NULL,
  table_rows bigint NOT NULL,
  histogram jsonb NOT NULL,
  PRIMARY KEY (group_key, item)
);

CREATE TABLE @extschema@.published_refreshes (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  started_at timestamptz NOT NULL,
  duration_ms double precision NOT NULL,
  reason text NOT NULL,
  method text NOT NULL,
  outcome text NOT NULL,
  detail text,
  changed_rows bigint NOT NULL,
  sampled_rows bigint NOT NULL,
  histograms_installed bigint NOT NULL,
  PRIMARY KEY (group_key, item)
);

CREATE TABLE @extschema@.published_alerts (
  group_key text NOT NULL,
  item text NOT NULL,
  digest text NOT NULL,
  from_hub boolean NOT NULL,
  server_name text NOT NULL,
  schema_name text,
  table_name text,
  kind text NOT NULL,
  message text NOT NULL,
  fired_at timestamptz NOT NULL,
  resolved_at timestamptz,
  PRIMARY KEY (group_key, item)
);

-- Holds nothing. SELECT on it lets a role see what a hub has received from other servers.
CREATE VIEW @extschema@.fleet_access AS SELECT WHERE false;

-- The rule of pg_stats: what the reader may SELECT, and nothing under row-level security.
CREATE VIEW @extschema@.readable_columns WITH (security_barrier) AS
SELECT p.* FROM @extschema@.published_columns p
WHERE CASE WHEN from_hub THEN has_table_privilege('@extschema@.fleet_access'::regclass, 'SELECT') ELSE EXISTS (
  SELECT FROM pg_catalog.pg_namespace n
  JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid
  JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
  WHERE n.nspname = p.schema_name::name AND c.relname = p.table_name::name AND a.attname = p.column_name::name
    AND has_column_privilege(c.oid, a.attnum, 'SELECT') AND NOT row_security_active(c.oid)) END;

-- Reasons and errors can quote any column, so these take SELECT on the whole table.
CREATE VIEW @extschema@.readable_tables WITH (security_barrier) AS
SELECT p.* FROM @extschema@.published_tables p
WHERE CASE WHEN from_hub THEN has_table_privilege('@extschema@.fleet_access'::regclass, 'SELECT') ELSE EXISTS (
  SELECT FROM pg_catalog.pg_namespace n
  JOIN pg_catalog.pg_class c ON c.relnamespace = n.oid
  WHERE n.nspname = p.schema_name::name AND c.relname = p.table_name::name
    AND has_table_privilege(c.oid, 'SELECT') AND NOT row_security_active(c.oid)) END;

CREATE VIEW @extschema@.histogram_versions WITH (security_barrier) AS
SELECT v.server_name, v.schema_name, v.table_name, v.column_name, v.version,
       c.version IS NOT DISTINCT FROM v.version AS is_current, v.created_at, v.method,
       CASE WHEN EXISTS (SELECT FROM @extschema@.readable_tables t WHERE t.group_key = v.group_key) THEN v.reason END AS reason,
       v.table_rows, v.histogram
FROM @extschema@.published_versions v
JOIN @extschema@.readable_columns c ON c.group_key = v.group_key AND c.item = v.column_name;

CREATE VIEW @extschema@.column_statistics WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, column_name, histogram FROM @extschema@.histogram_versions WHERE is_current;

CREATE VIEW @extschema@.column_status WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, column_name, version, pinned, skipped_reason, last_error
FROM @extschema@.readable_columns;

-- A singleton bucket has two fields and an equi-height bucket four.
CREATE VIEW @extschema@.buckets WITH (security_barrier) AS
SELECT v.server_name, v.schema_name, v.table_name, v.column_name, b.bucket, b.lower_bound, b.upper_bound, b.frequency,
       b.cumulative_frequency, b.frequency * t.table_rows AS estimated_rows, b.distinct_values,
       b.frequency * t.table_rows / b.distinct_values AS rows_per_value
FROM @extschema@.published_versions v
JOIN @extschema@.readable_columns c ON c.group_key = v.group_key AND c.item = v.column_name AND c.version = v.version
JOIN @extschema@.published_tables t ON t.group_key = v.group_key
CROSS JOIN LATERAL (
  SELECT *, cumulative_frequency - lag(cumulative_frequency, 1, 0::float8) OVER (ORDER BY bucket) AS frequency
  FROM (SELECT bucket, fields ->> 0 AS lower_bound, fields ->> (jsonb_array_length(fields) / 4) AS upper_bound,
               (fields ->> (jsonb_array_length(fields) / 2))::float8 AS cumulative_frequency,
               coalesce((fields ->> 3)::bigint, 1) AS distinct_values
        FROM jsonb_array_elements(v.histogram -> 'buckets') WITH ORDINALITY AS e (fields, bucket)) cumulative) b;

CREATE VIEW @extschema@.table_status WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, table_rows, changed_rows, staleness, stale_since IS NOT NULL AS is_stale,
       stale_since, last_check, last_refresh, last_error, pinned, next_action, next_action_at, next_action_reason
FROM @extschema@.readable_tables;

CREATE VIEW @extschema@.refresh_history WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, started_at, duration_ms, reason, method, outcome, detail, changed_rows,
       sampled_rows, histograms_installed
FROM @extschema@.published_refreshes r
WHERE EXISTS (SELECT FROM @extschema@.readable_tables t WHERE t.group_key = r.group_key);

CREATE VIEW @extschema@.alerts WITH (security_barrier) AS
SELECT server_name, schema_name, table_name, kind, message, resolved_at IS NULL AS firing, fired_at, resolved_at
FROM @extschema@.published_alerts a
WHERE CASE WHEN from_hub THEN has_table_privilege('@extschema@.fleet_access'::regclass, 'SELECT') ELSE table_name IS NULL OR EXISTS (
  SELECT FROM @extschema@.readable_tables t
  WHERE (t.from_hub, t.server_name, t.schema_name, t.table_name) = (false, a.server_name, a.schema_name, a.table_name)) END;

-- The rows expected for `column operator value`; NULL when the caller sees no histogram of the column.
CREATE FUNCTION @extschema@.estimate(schema_name text, table_name text, column_name text, operator text,
                                     value text DEFAULT NULL, server_name text DEFAULT NULL)
RETURNS double precision LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET TimeZone = 'UTC' AS $$
#variable_conflict use_variable
DECLARE
  servers text[];
  data_type text;
  null_share float8;
  as_value text;  -- formats a text expression as a value that can be compared
  as_place text;  -- formats it as a number, where buckets can be interpolated
  equal float8;
  below float8;
  not_null float8;
BEGIN
  IF upper(operator) NOT IN ('=', '<>', '!=', '<', '<=', '>', '>=', 'IS NULL', 'IS NOT NULL') THEN
    RAISE 'unknown operator %', quote_literal(operator) USING HINT = 'Use =, <>, !=, <, <=, >, >=, IS NULL or IS NOT NULL.';
  END IF;
  SELECT array_agg(s.server_name), min(s.histogram ->> 'data-type'), min((s.histogram ->> 'null-values')::float8)
  INTO servers, data_type, null_share
  FROM @extschema@.column_statistics s
  WHERE s.schema_name = schema_name AND s.table_name = table_name AND s.column_name = column_name
    AND (server_name IS NULL OR s.server_name = server_name);
  IF servers IS NULL THEN
    RETURN NULL;
  ELSIF cardinality(servers) > 1 THEN
    RAISE 'several servers have this column: %', servers USING HINT = 'Pass server_name.';
  END IF;

  IF data_type IN ('int', 'uint', 'double', 'decimal') THEN
    as_value := '%1$s::numeric';
  ELSIF data_type IN ('date', 'datetime') THEN
    as_value := $f$extract(epoch FROM CASE WHEN %1$s ~ '^0000|^\d+-(00|\d+-00)' THEN '-infinity' ELSE %1$s::timestamptz END)$f$;
  ELSIF data_type = 'time' THEN
    as_value := 'extract(epoch FROM %1$s::interval)';
  END IF;
  as_place := coalesce(as_value, 'NULL::numeric');
  IF as_value IS NULL THEN
    -- The column's own type and collation, if it is in this database.
    SELECT '%1$s::' || replace(format_type(a.atttypid, -1) || coalesce(' COLLATE ' || nullif(a.attcollation, 0)::regcollation, ''), '%', '%%')
    INTO as_value
    FROM pg_attribute a JOIN pg_class c ON c.oid = a.attrelid JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE n.nspname = schema_name AND c.relname = table_name AND a.attname = column_name;
  END IF;
  as_value := coalesce(as_value, '%1$s');

  EXECUTE format($q$
    SELECT sum(CASE WHEN covers THEN rows_per_value ELSE 0 END),
           sum(CASE WHEN high < wanted THEN estimated_rows
                    WHEN NOT covers OR wanted = low THEN 0
                    WHEN wanted = high THEN estimated_rows - rows_per_value
                    ELSE (estimated_rows - rows_per_value) * coalesce(nullif(fraction, 'NaN'), 0.5) END),
           sum(estimated_rows)
    FROM (SELECT *, wanted <= high AND (wanted >= low OR (low = high AND distinct_values > 1 AND wanted > lag(high) OVER (ORDER BY bucket))) AS covers
          FROM (SELECT b.*, %s AS low, %s AS high, %s AS wanted, (%s - %s) / nullif(%s - %5$s, 0) AS fraction
                FROM @extschema@.buckets b
                WHERE b.server_name = $2 AND b.schema_name = $3 AND b.table_name = $4 AND b.column_name = $5) typed) judged$q$,
    format(as_value, 'lower_bound'), format(as_value, 'upper_bound'), format(as_value, '$1'),
    format(as_place, '$1'), format(as_place, 'lower_bound'), format(as_place, 'upper_bound'))
  INTO equal, below, not_null USING value, servers[1], schema_name, table_name, column_name;

  IF upper(operator) = 'IS NULL' THEN
    RETURN null_share * coalesce(not_null / nullif(1 - null_share, 0), (
      SELECT t.table_rows FROM @extschema@.table_status t
      WHERE t.server_name = servers[1] AND t.schema_name = schema_name AND t.table_name = table_name));
  END IF;
  RETURN coalesce(CASE WHEN upper(operator) = 'IS NOT NULL' THEN not_null
                       WHEN value IS NULL THEN 0
                       WHEN operator = '=' THEN equal
                       WHEN operator = '<' THEN below
                       WHEN operator = '<=' THEN below + equal
                       WHEN operator = '>' THEN not_null - below - equal
                       WHEN operator = '>=' THEN not_null - below
                       ELSE not_null - equal END, 0);
END $$;

CREATE VIEW @extschema@.schema_version AS SELECT 1 AS version;

DO $$
DECLARE
  relation record;
BEGIN
  FOR relation IN SELECT oid::regclass AS name, relkind FROM pg_catalog.pg_class
                  WHERE relnamespace = '@extschema@'::regnamespace AND relkind IN ('r', 'v') AND xmin = (
                    SELECT xmin FROM pg_catalog.pg_class WHERE oid = '@extschema@.schema_version'::regclass) LOOP
    -- Default privileges may have granted something.
    EXECUTE format('REVOKE ALL ON %s FROM PUBLIC', relation.name);
    CONTINUE WHEN relation.relkind = 'v';
    -- A blanket grant of SELECT must not open a way around the views.
    EXECUTE format('ALTER TABLE %s ENABLE ROW LEVEL SECURITY', relation.name);
    EXECUTE format('CREATE POLICY writers ON %s USING (has_table_privilege(%L::regclass, ''INSERT''))', relation.name, relation.name);
    IF EXISTS (SELECT FROM pg_catalog.pg_depend WHERE objid = relation.name AND deptype = 'e') THEN
      PERFORM pg_catalog.pg_extension_config_dump(relation.name, '');
    END IF;
  END LOOP;
END $$;
REVOKE ALL ON FUNCTION @extschema@.estimate FROM PUBLIC;
