-- The statistics of indexes. A table's row count is the row with the empty name.
CREATE TABLE indexes (
  table_id INTEGER NOT NULL REFERENCES tables ON DELETE CASCADE,
  name TEXT NOT NULL,
  signature TEXT NOT NULL,
  prefixes TEXT NOT NULL,
  measured_at INTEGER NOT NULL,
  changes_at_measurement INTEGER NOT NULL,
  unmeasured TEXT NOT NULL,
  server_mark TEXT NOT NULL,
  our_figures TEXT NOT NULL,
  others_figures TEXT NOT NULL,
  care TEXT NOT NULL,
  explanation TEXT NOT NULL,
  cure TEXT NOT NULL,
  earlier_figures TEXT NOT NULL,
  suspect_figures TEXT NOT NULL,
  unwatched INTEGER NOT NULL,
  rollbacks INTEGER NOT NULL,
  held_until INTEGER NOT NULL,
  changes_at_rollback INTEGER NOT NULL,
  losses INTEGER NOT NULL,
  losses_since INTEGER NOT NULL,
  PRIMARY KEY (table_id, name)
) STRICT;
CREATE INDEX guarded_indexes ON indexes (table_id) WHERE unwatched OR care = 'under_test';

ALTER TABLE tables ADD misestimate TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD index_note TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD index_revision INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD indexes_reviewed_at INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD changed_at_index_review INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD next_index_review INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD index_upkeep TEXT NOT NULL DEFAULT 'none';
UPDATE tables SET needs_look = 1 WHERE server IN (SELECT name FROM servers WHERE engine IN ('MySQL', 'MariaDB'));

-- What samples have shown.
ALTER TABLE tables ADD derived_error REAL NOT NULL DEFAULT 1;
ALTER TABLE columns ADD sampled_distinct REAL NOT NULL DEFAULT 0;
ALTER TABLE columns ADD changed_at_distinct INTEGER NOT NULL DEFAULT 0;
ALTER TABLE columns ADD closer_look_holds_until INTEGER NOT NULL DEFAULT 0;
