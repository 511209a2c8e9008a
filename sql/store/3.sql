-- A column's flags become its care and its owner (store/column_state.h).
ALTER TABLE columns ADD care TEXT NOT NULL DEFAULT 'maintained';
UPDATE columns SET care = CASE WHEN pinned THEN 'pinned'
                               WHEN held THEN iif(held_until = 0, 'under_test', 'held_back')
                               WHEN unused THEN 'unused'
                               WHEN verdict <> '' THEN 'declined'
                               ELSE 'maintained' END;
ALTER TABLE columns RENAME verdict TO explanation;

-- What PostgreSQL's own ANALYZE has made is the server's, whoever has asked for it. Before histkeeper's first change,
-- only the original counts.
CREATE TEMPORARY TABLE others_versions AS
SELECT table_id, column_name, v.version FROM versions v
JOIN tables t ON t.id = table_id LEFT JOIN servers s ON s.name = t.server
WHERE original OR (method = 'native' AND s.engine = 'PostgreSQL') OR (method = 'found' AND EXISTS (
  SELECT 1 FROM versions ours WHERE (ours.table_id, ours.column_name) = (v.table_id, v.column_name)
    AND ours.method <> 'found' AND ours.version < v.version));
CREATE INDEX others_versions_by_column ON others_versions (table_id, column_name, version);

ALTER TABLE columns ADD owner TEXT NOT NULL DEFAULT 'untouched';
ALTER TABLE columns ADD others_version INTEGER;
UPDATE columns SET others_version = version;
UPDATE columns SET owner = 'histkeeper', others_version = coalesce((
  SELECT max(o.version) FROM others_versions o WHERE (o.table_id, o.column_name) = (columns.table_id, name)), 0)
WHERE touched;
UPDATE columns SET owner = 'others', others_version = version
WHERE touched AND iif(version = 0, server_mark <> '', version = others_version OR EXISTS (
  SELECT 1 FROM versions v
  WHERE (v.table_id, v.column_name, v.version, method) = (columns.table_id, name, columns.version, 'found')));
DROP TABLE others_versions;

ALTER TABLE versions ADD replaced_none INTEGER NOT NULL DEFAULT 0;
UPDATE versions SET replaced_none = 1 WHERE version = 1 AND method <> 'found';

-- The journal takes row counts and trials too.
ALTER TABLE journal RENAME TO histogram_journal;
CREATE TABLE journal (
  table_id INTEGER NOT NULL REFERENCES tables ON DELETE CASCADE,
  statistic TEXT NOT NULL,
  column_name TEXT NOT NULL,
  signature TEXT NOT NULL,
  operation TEXT NOT NULL,
  purpose TEXT NOT NULL,
  method TEXT NOT NULL,
  reason TEXT NOT NULL,
  histogram TEXT NOT NULL,
  engine_form TEXT NOT NULL,
  version INTEGER NOT NULL,
  auto_update INTEGER NOT NULL,
  earlier_figure TEXT NOT NULL,
  trial_fingerprint TEXT NOT NULL,
  PRIMARY KEY (table_id, statistic, column_name)
) STRICT;
INSERT INTO journal
SELECT table_id, 'histogram', column_name, signature, operation, purpose, method, reason, histogram, engine_form, version,
       auto_update, '', ''
FROM histogram_journal;
DROP TABLE histogram_journal;
-- Format 2 did not keep the histograms of a trial, so these entries are like those of an ANALYZE: of unknown content.
INSERT OR IGNORE INTO journal
SELECT table_id, 'histogram', name, signature, 'analyze', 'trial', 'sample', 'a trial', '', '', 0, 0, '', ''
FROM columns WHERE on_trial;

ALTER TABLE tables ADD needs_trial_undo INTEGER NOT NULL DEFAULT 0;
UPDATE tables SET needs_trial_undo = 1, needs_flush = 1 WHERE id IN (SELECT table_id FROM columns WHERE on_trial);
CREATE INDEX tables_on_trial ON tables (server) WHERE needs_trial_undo;
ALTER TABLE tables ADD needs_provenance INTEGER NOT NULL DEFAULT 1;
ALTER TABLE tables ADD our_row_count TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD others_row_count TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD excluded INTEGER NOT NULL DEFAULT 0;
-- This has each table published anew, with the claims by which another store knows histkeeper's work.
UPDATE tables SET revision = revision + 1;
ALTER TABLE servers ADD address TEXT NOT NULL DEFAULT '';

DROP INDEX marked_columns;
ALTER TABLE columns DROP pinned;
ALTER TABLE columns DROP held;
ALTER TABLE columns DROP unused;
ALTER TABLE columns DROP touched;
ALTER TABLE columns DROP on_trial;
CREATE INDEX guarded_columns ON columns (table_id) WHERE unwatched OR care IN ('under_test', 'held_back');
CREATE INDEX watched_statements ON statements (server) WHERE installs <> '[]';
