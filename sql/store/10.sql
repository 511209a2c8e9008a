-- The history of every statistic (store/period.h).
CREATE TABLE periods (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  table_id INTEGER NOT NULL REFERENCES tables ON DELETE CASCADE,
  statistic TEXT NOT NULL,
  name TEXT NOT NULL,
  since INTEGER NOT NULL,
  until INTEGER NOT NULL,
  start TEXT NOT NULL,
  changed_by TEXT NOT NULL,
  version INTEGER NOT NULL,
  figures TEXT NOT NULL DEFAULT '[]',
  prefixes TEXT NOT NULL DEFAULT '[]',
  column_names TEXT NOT NULL DEFAULT '[]'
) STRICT;
CREATE INDEX periods_of_statistics ON periods (table_id, statistic, name, until);

-- A version lasted until the next one was made.
INSERT INTO periods (table_id, statistic, name, since, until, start, changed_by, version)
  SELECT v.table_id, 'histogram', v.column_name, v.created_at, later.created_at, 'changed',
         iif(v.method = 'found', 'others', 'histkeeper'), v.version
    FROM versions v JOIN versions later USING (table_id, column_name)
   WHERE later.version = v.version + 1 ORDER BY v.version;
-- What a column has now came with its newest version, or else no later than the last thing done to its table.
INSERT INTO periods (table_id, statistic, name, since, until, start, changed_by, version)
  SELECT c.table_id, 'histogram', c.name,
         coalesce((SELECT iif(version = c.version, created_at, NULL) FROM versions
                    WHERE table_id = c.table_id AND column_name = c.name ORDER BY version DESC LIMIT 1),
                  max(last_check, last_refresh, coalesce((SELECT max(started_at) FROM refreshes WHERE table_id = t.id), 0))),
         0, 'found', iif(c.owner = 'histkeeper', 'histkeeper', 'others'), c.version
    FROM columns c JOIN tables t ON t.id = c.table_id;

ALTER TABLE columns ADD changed_by TEXT NOT NULL DEFAULT 'histkeeper';
ALTER TABLE indexes ADD changed_by TEXT NOT NULL DEFAULT 'histkeeper';
ALTER TABLE indexes ADD earlier_period INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD outside_change INTEGER NOT NULL DEFAULT 0;
ALTER TABLE tables ADD auto_update_until INTEGER NOT NULL DEFAULT 0;

ALTER TABLE statements ADD table_sizes TEXT NOT NULL DEFAULT '[]';
ALTER TABLE statements ADD index_change TEXT NOT NULL DEFAULT '';
ALTER TABLE statements ADD dormant TEXT NOT NULL DEFAULT '[]';
ALTER TABLE statements ADD mending TEXT NOT NULL DEFAULT '';
ALTER TABLE impacts ADD note TEXT NOT NULL DEFAULT '';
ALTER TABLE impacts ADD running_calls TEXT NOT NULL DEFAULT '';
ALTER TABLE impacts ADD is_slow INTEGER NOT NULL DEFAULT 0;
UPDATE impacts SET is_slow = effect NOT IN ('same', 'faster', 'slower', 'rolled_back');
