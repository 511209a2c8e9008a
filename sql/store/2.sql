-- Reasons and errors become remarks (base/remark.h). A reason may quote the column that it starts with, and an error
-- any column of its table.
UPDATE tables SET due_reason = json_array(due_reason, '(left out, as it may quote column values)', json((
  SELECT json_group_array(name) FROM (
    SELECT name FROM columns WHERE table_id = tables.id AND instr(tables.due_reason, name || ': ') = 1
    UNION SELECT substr(tables.due_reason, 1, instr(tables.due_reason, ': ') - 1)))))
WHERE instr(due_reason, ': ') > 0 OR due_reason LIKE '[%';

UPDATE tables SET next_reason = json_array(next_reason, '(left out, as it may quote column values)', json((
  SELECT json_group_array(name) FROM (
    SELECT name FROM columns WHERE table_id = tables.id AND instr(tables.next_reason, name || ': ') = 1
    UNION SELECT substr(tables.next_reason, 1, instr(tables.next_reason, ': ') - 1)))))
WHERE instr(next_reason, ': ') > 0 OR next_reason LIKE '[%';

UPDATE versions SET reason = json_array(reason, '(left out, as it may quote column values)', json((
  SELECT json_group_array(name) FROM (
    SELECT name FROM columns WHERE table_id = versions.table_id AND instr(versions.reason, name || ': ') = 1
    UNION SELECT substr(versions.reason, 1, instr(versions.reason, ': ') - 1)))))
WHERE instr(reason, ': ') > 0 OR reason LIKE '[%';

UPDATE refreshes SET reason = json_array(reason, '(left out, as it may quote column values)', json((
  SELECT json_group_array(name) FROM (
    SELECT name FROM columns WHERE table_id = refreshes.table_id AND instr(refreshes.reason, name || ': ') = 1
    UNION SELECT substr(refreshes.reason, 1, instr(refreshes.reason, ': ') - 1)))))
WHERE instr(reason, ': ') > 0 OR reason LIKE '[%';

UPDATE tables SET last_error = json_array(last_error, '(left out, as it may quote column values)', json((
  SELECT json_group_array(name) FROM (
    SELECT name FROM columns WHERE table_id = tables.id
    UNION SELECT substr(tables.last_error, 1, instr(tables.last_error, ': ') - 1)))))
WHERE last_error <> '';

UPDATE refreshes SET detail = json_array(detail, '(left out, as it may quote column values)', json((
  SELECT json_group_array(name) FROM (
    SELECT name FROM columns WHERE table_id = refreshes.table_id
    UNION SELECT substr(refreshes.detail, 1, instr(refreshes.detail, ': ') - 1)))))
WHERE detail <> '' AND outcome NOT IN ('installed', 'verified');

-- Causes and failed steps get types.
ALTER TABLE tables ADD due_cause TEXT NOT NULL DEFAULT '';
UPDATE tables SET due_cause = iif(due_reason LIKE '[%', 'drift', 'migrated') WHERE due_reason <> '';
ALTER TABLE tables ADD failed_action TEXT NOT NULL DEFAULT 'none';
UPDATE tables SET failed_action = iif(next_action = 'flush', 'flush', 'refresh') WHERE last_error <> '';
UPDATE tables SET next_action = 'none' WHERE next_action = '';
ALTER TABLE tables DROP appending;
CREATE INDEX gone_tables ON tables (server, gone_since) WHERE gone_since > 0;

ALTER TABLE versions ADD auto_update INTEGER NOT NULL DEFAULT 0;
UPDATE versions SET auto_update = 1 WHERE method = 'found' AND reason LIKE '%(AUTO UPDATE)';
ALTER TABLE columns ADD touched INTEGER NOT NULL DEFAULT 0;
UPDATE columns SET touched = EXISTS (
  SELECT 1 FROM versions v WHERE v.table_id = columns.table_id AND column_name = columns.name AND method <> 'found');

-- Start times of MySQL and MariaDB were approximate, and are now compared exactly.
UPDATE servers SET started_at = 0 WHERE engine <> 'PostgreSQL';
ALTER TABLE servers ADD unwatched_writes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE servers ADD unwatched_fingerprint TEXT NOT NULL DEFAULT '';

CREATE TABLE journal (
  table_id INTEGER NOT NULL,
  column_name TEXT NOT NULL,
  signature TEXT NOT NULL,
  earlier_version INTEGER NOT NULL,
  earlier_fingerprint TEXT NOT NULL,
  operation TEXT NOT NULL,
  purpose TEXT NOT NULL,
  method TEXT NOT NULL,
  reason TEXT NOT NULL,
  histogram TEXT NOT NULL,
  engine_form TEXT NOT NULL,
  version INTEGER NOT NULL,
  auto_update INTEGER NOT NULL,
  PRIMARY KEY (table_id, column_name),
  FOREIGN KEY (table_id, column_name) REFERENCES columns ON DELETE CASCADE
) STRICT;

ALTER TABLE columns ADD measured_error REAL NOT NULL DEFAULT 0;
ALTER TABLE columns ADD verdict TEXT NOT NULL DEFAULT '';
ALTER TABLE columns ADD needs_closer_sample INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD earlier_version INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD unconfirmed INTEGER NOT NULL DEFAULT 0;

-- A cache, like the kept samples.
CREATE TABLE key_maps (
  table_id INTEGER PRIMARY KEY REFERENCES tables ON DELETE CASCADE,
  key_map TEXT NOT NULL
) STRICT;

ALTER TABLE columns ADD unwatched INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD held INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD withdrawn_version INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD rollbacks INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD held_until INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD changes_at_rollback INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD unused INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD on_trial INTEGER NOT NULL DEFAULT 0;
CREATE INDEX marked_columns ON columns (table_id) WHERE unwatched OR held OR on_trial;
ALTER TABLE servers ADD workload_problem TEXT NOT NULL DEFAULT '';

CREATE TABLE statements (
  server TEXT NOT NULL,
  digest TEXT NOT NULL,
  schema_name TEXT NOT NULL,
  text TEXT NOT NULL,
  default_schema TEXT NOT NULL,
  cut_off INTEGER NOT NULL,
  totals TEXT NOT NULL,
  epoch TEXT NOT NULL,
  last_called INTEGER NOT NULL,
  baseline TEXT NOT NULL,
  installs TEXT NOT NULL,
  installed_at INTEGER NOT NULL,
  since_install TEXT NOT NULL,
  impact_id INTEGER NOT NULL,
  experiment TEXT NOT NULL,
  fruitless_experiments INTEGER NOT NULL,
  next_experiment INTEGER NOT NULL,
  PRIMARY KEY (server, digest, schema_name)
) STRICT;

CREATE TABLE impacts (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  server TEXT NOT NULL,
  digest TEXT NOT NULL,
  schema_name TEXT NOT NULL,
  installs TEXT NOT NULL,
  installed_at INTEGER NOT NULL,
  measured_at INTEGER NOT NULL,
  unit TEXT NOT NULL,
  before_install TEXT NOT NULL,
  after_install TEXT NOT NULL,
  effect TEXT NOT NULL,
  FOREIGN KEY (server, digest, schema_name) REFERENCES statements ON DELETE CASCADE
) STRICT;
CREATE INDEX impacts_of_statements ON impacts (server, digest, schema_name);
CREATE INDEX changed_impacts ON impacts (server, measured_at) WHERE effect <> 'same';

ALTER TABLE columns ADD drifted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD derived_statistics TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD evadable INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD changed_at_bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD working_rows REAL NOT NULL DEFAULT 0;
ALTER TABLE tables ADD drained_until INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD refills INTEGER NOT NULL DEFAULT 0;
UPDATE tables SET working_rows = row_count;

ALTER TABLE servers ADD node_id TEXT NOT NULL DEFAULT '';
ALTER TABLE servers ADD cluster TEXT NOT NULL DEFAULT '';
ALTER TABLE servers ADD primary_name TEXT NOT NULL DEFAULT '';
ALTER TABLE servers ADD gap TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD gap TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD deferrals INTEGER NOT NULL DEFAULT 0;
