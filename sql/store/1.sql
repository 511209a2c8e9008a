-- Times are microseconds since 1970, UTC, and 0 stands for never. store/records.h explains the fields.

CREATE TABLE servers (
  name TEXT PRIMARY KEY,
  engine TEXT NOT NULL,
  version TEXT NOT NULL,
  role TEXT NOT NULL,
  started_at INTEGER NOT NULL,
  server_writes INTEGER NOT NULL,
  error TEXT NOT NULL,
  failing_since INTEGER NOT NULL,
  counters_problem TEXT NOT NULL,
  publish_error TEXT NOT NULL,
  hold TEXT NOT NULL
) STRICT;

CREATE TABLE tables (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  server TEXT NOT NULL,
  schema_name TEXT NOT NULL,
  table_name TEXT NOT NULL,
  row_count REAL NOT NULL,
  gone_since INTEGER NOT NULL,
  counted INTEGER NOT NULL,
  writes INTEGER NOT NULL,
  identity TEXT NOT NULL,
  restart_mark TEXT NOT NULL,
  catalog_mark TEXT NOT NULL,
  changed INTEGER NOT NULL,
  total_changed INTEGER NOT NULL,
  changed_at_check INTEGER NOT NULL,
  changed_at_recount INTEGER NOT NULL,
  uncommitted INTEGER NOT NULL,
  checks INTEGER NOT NULL,
  needs_look INTEGER NOT NULL,
  needs_flush INTEGER NOT NULL,
  suspected INTEGER NOT NULL,
  appending INTEGER NOT NULL,
  just_written INTEGER NOT NULL,
  moving INTEGER NOT NULL,
  pinned INTEGER NOT NULL,
  wanted_columns INTEGER NOT NULL,
  due_reason TEXT NOT NULL,
  policy_mark TEXT NOT NULL,
  revision INTEGER NOT NULL,
  last_check INTEGER NOT NULL,
  last_refresh INTEGER NOT NULL,
  cost_us INTEGER NOT NULL,
  failures INTEGER NOT NULL,
  retry_at INTEGER NOT NULL,
  last_error TEXT NOT NULL,
  staleness REAL NOT NULL,
  stale_since INTEGER NOT NULL,
  due_since INTEGER NOT NULL,
  next_action TEXT NOT NULL,
  next_at INTEGER NOT NULL,
  next_reason TEXT NOT NULL,
  UNIQUE (server, schema_name, table_name)
) STRICT;

CREATE TABLE definitions (
  table_id INTEGER PRIMARY KEY REFERENCES tables ON DELETE CASCADE,
  definition TEXT NOT NULL
) STRICT;

CREATE TABLE columns (
  table_id INTEGER NOT NULL REFERENCES tables ON DELETE CASCADE,
  name TEXT NOT NULL,
  position INTEGER NOT NULL,
  signature TEXT NOT NULL,
  skipped TEXT NOT NULL,
  error TEXT NOT NULL,
  version INTEGER NOT NULL,
  server_mark TEXT NOT NULL,
  pinned INTEGER NOT NULL,
  pinned_version INTEGER NOT NULL,
  PRIMARY KEY (table_id, name)
) STRICT;

CREATE TABLE versions (
  table_id INTEGER NOT NULL,
  column_name TEXT NOT NULL,
  version INTEGER NOT NULL,
  created_at INTEGER NOT NULL,
  method TEXT NOT NULL,
  reason TEXT NOT NULL,
  table_rows REAL NOT NULL,
  signature TEXT NOT NULL,
  original INTEGER NOT NULL,
  histogram TEXT NOT NULL,
  engine_form TEXT NOT NULL,
  PRIMARY KEY (table_id, column_name, version),
  FOREIGN KEY (table_id, column_name) REFERENCES columns ON DELETE CASCADE
) STRICT;

CREATE TABLE refreshes (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  table_id INTEGER NOT NULL REFERENCES tables ON DELETE CASCADE,
  started_at INTEGER NOT NULL,
  duration_us INTEGER NOT NULL,
  reason TEXT NOT NULL,
  method TEXT NOT NULL,
  outcome TEXT NOT NULL,
  detail TEXT NOT NULL,
  changed_rows INTEGER NOT NULL,
  sampled_rows INTEGER NOT NULL,
  installed INTEGER NOT NULL
) STRICT;
CREATE INDEX refreshes_by_table ON refreshes (table_id, id);

-- A cache: dropping a row costs one full sample.
CREATE TABLE kept_samples (
  table_id INTEGER PRIMARY KEY REFERENCES tables ON DELETE CASCADE,
  kept_at INTEGER NOT NULL,
  sample BLOB NOT NULL
) STRICT;

CREATE TABLE alerts (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  kind TEXT NOT NULL,
  server TEXT NOT NULL,
  schema_name TEXT NOT NULL,
  table_name TEXT NOT NULL,
  message TEXT NOT NULL,
  fired_at INTEGER NOT NULL,
  notified_at INTEGER NOT NULL,
  resolved_at INTEGER NOT NULL
) STRICT;
CREATE UNIQUE INDEX firing_alerts ON alerts (kind, server, schema_name, table_name) WHERE resolved_at = 0;

CREATE TABLE outbox (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  receiver TEXT NOT NULL,
  body TEXT NOT NULL,
  attempts INTEGER NOT NULL,
  retry_at INTEGER NOT NULL
) STRICT;
