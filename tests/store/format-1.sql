-- A store of format 1, as the first release wrote it. Every later release must open it.
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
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
INSERT INTO servers VALUES('shop','MariaDB','10.11.19','primary',1797622585816105,21210351,'',0,'','','');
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
INSERT INTO tables VALUES(1,'shop','app','orders',3.0,0,1,1,'1205','a0e824939741a214','2026-12-18 21:09:49 5 687166215',0,1,0,0,0,0,0,0,0,0,1,0,0,1,'','f002547ad4566f84',5,1797628189990780,1797628189990780,8586,0,0,'',0.0,0,0,'none',0,'unchanged');
CREATE TABLE definitions (
  table_id INTEGER PRIMARY KEY REFERENCES tables ON DELETE CASCADE,
  definition TEXT NOT NULL
) STRICT;
INSERT INTO definitions VALUES(1,'{"schema": "app", "table": "orders", "columns": [{"name": "id", "data_type": "int", "collation_id": 8, "scale": 0, "labels": [], "max_length": 0, "sql_type": "int(11)", "collation": ""}, {"name": "status", "data_type": "string", "collation_id": 45, "scale": 0, "labels": [], "max_length": 9, "sql_type": "varchar(9)", "collation": "utf8mb4_general_ci"}], "indexes": [{"name": "PRIMARY", "columns": ["id"], "cardinalities": [3.0], "hash": false}]}');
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
INSERT INTO columns VALUES(1,'id',1,'int(11) ','it has a single-column unique index','',0,'',0,0);
INSERT INTO columns VALUES(1,'status',2,'varchar(9) utf8mb4_general_ci','','',2,'d7f668eed5896d072cce2353bbc46bdb',0,0);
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
INSERT INTO versions VALUES(1,'status',1,1797628189830556,'sample','it has no histograms',2.0,'varchar(9) utf8mb4_general_ci',0,'{"data-type": "string", "histogram-type": "singleton", "null-values": 0.0, "collation-id": 45, "last-updated": "2026-12-18 21:09:49.824386", "sampling-rate": 1.0, "number-of-buckets-specified": 256, "buckets": [["paid", 1.0]]}','');
INSERT INTO versions VALUES(1,'status',2,1797628189990580,'sample','forced',3.0,'varchar(9) utf8mb4_general_ci',0,'{"data-type": "string", "histogram-type": "singleton", "null-values": 0.0, "collation-id": 45, "last-updated": "2026-12-18 21:09:49.984267", "sampling-rate": 1.0, "number-of-buckets-specified": 256, "buckets": [["lost", 0.3333333333333333], ["paid", 1.0]]}','');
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
INSERT INTO refreshes VALUES(1,1,1797628189822816,8114,'it has no histograms','sample','installed','read whole',0,2,1);
INSERT INTO refreshes VALUES(2,1,1797628189982194,8586,'forced','sample','installed','read whole',1,3,1);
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
CREATE TABLE outbox (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  receiver TEXT NOT NULL,
  body TEXT NOT NULL,
  attempts INTEGER NOT NULL,
  retry_at INTEGER NOT NULL
) STRICT;
DELETE FROM sqlite_sequence;
INSERT INTO sqlite_sequence VALUES('tables',1);
INSERT INTO sqlite_sequence VALUES('refreshes',2);
CREATE INDEX refreshes_by_table ON refreshes (table_id, id);
CREATE UNIQUE INDEX firing_alerts ON alerts (kind, server, schema_name, table_name) WHERE resolved_at = 0;
COMMIT;
PRAGMA user_version = 1;
PRAGMA application_id = 1212895314;
