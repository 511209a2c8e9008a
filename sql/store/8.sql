-- Columns whose histograms only the server's own ANALYZE can make.
ALTER TABLE columns ADD refused_by TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD awaits_use INTEGER NOT NULL DEFAULT 0;

-- The change that a server is carrying out right now, or was when it restarted.
CREATE TABLE changes_in_flight (
  server TEXT PRIMARY KEY,
  schema_name TEXT NOT NULL,
  table_name TEXT NOT NULL,
  column_names TEXT NOT NULL,
  activity TEXT NOT NULL,
  statement TEXT NOT NULL,
  incarnation TEXT NOT NULL,
  started_at INTEGER NOT NULL
) STRICT;
ALTER TABLE servers ADD crash TEXT NOT NULL DEFAULT '';

-- Failovers.
ALTER TABLE servers ADD family TEXT NOT NULL DEFAULT '';
ALTER TABLE servers ADD source_address TEXT NOT NULL DEFAULT '';
ALTER TABLE servers ADD source_started_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE servers ADD promoted_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE servers ADD seen_promotion INTEGER NOT NULL DEFAULT 0;
ALTER TABLE servers ADD replaced_by TEXT NOT NULL DEFAULT '';

ALTER TABLE servers ADD digest_shortage TEXT NOT NULL DEFAULT '';
