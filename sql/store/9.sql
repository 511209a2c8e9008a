-- Histograms, indexes and row counts get the same custody (store/custody.h). A sentence becomes a cause, which keeps it.
ALTER TABLE columns ADD care_cause TEXT NOT NULL DEFAULT '';
UPDATE columns SET care_cause = json_array(
    CASE care WHEN 'held_back' THEN iif(held_by_trial, 'slowed_trial_query', 'slowed_statement')
              WHEN 'under_test' THEN 'testing'
              WHEN 'barred' THEN 'crash'
              ELSE '' END, '', 0, 0, 0, replace(explanation, 'held back, as ', ''))
 WHERE explanation <> '' OR care = 'held_back';
ALTER TABLE columns DROP explanation;
ALTER TABLE columns DROP held_by_trial;

DROP INDEX guarded_indexes;
ALTER TABLE indexes RENAME explanation TO obstacle;
ALTER TABLE indexes ADD owner TEXT NOT NULL DEFAULT 'untouched';
ALTER TABLE indexes ADD care_cause TEXT NOT NULL DEFAULT '';
UPDATE indexes SET owner = CASE WHEN our_figures <> '[]' THEN 'histkeeper' WHEN care = 'corrected' THEN 'others' ELSE 'untouched' END;
UPDATE indexes SET care = 'maintained' WHERE care IN ('watched', 'corrected');
UPDATE indexes SET care_cause = json_array(
    CASE WHEN obstacle LIKE 'a trial found%' THEN 'slowed_trial_query'
         WHEN obstacle LIKE 'the server overwrites%' THEN 'overwritten'
         ELSE 'slowed_statement' END, '', 0, 0, 0, obstacle)
 WHERE care = 'held_back';
CREATE INDEX guarded_indexes ON indexes (table_id) WHERE unwatched OR care IN ('under_test', 'held_back');

-- A stored row count becomes the one cell of the index with the empty name.
INSERT OR IGNORE INTO indexes
  SELECT id, '', '', '[]', 0, 0, '', '', '[]', '[]', 'maintained', '', '', '[]', '[]', 0, 0, 0, 0, 0, 0, 'untouched', ''
    FROM tables WHERE our_row_count <> '';
UPDATE indexes SET owner = 'histkeeper',
                   our_figures = json_array(json_array('rows', our_row_count)),
                   others_figures = json_array(json_array('rows', others_row_count))
  FROM tables WHERE tables.id = table_id AND name = '' AND our_row_count <> '';
ALTER TABLE tables DROP our_row_count;
ALTER TABLE tables DROP others_row_count;
UPDATE journal SET earlier_figure = json_array(json_array('rows', earlier_figure)),
                   engine_form = iif(operation = 'load', json_array(json_array('rows', engine_form)), '[]')
 WHERE statistic = 'row_count';

-- A server's troubles get types (store/troubles.h).
ALTER TABLE servers ADD troubles TEXT NOT NULL DEFAULT '[]';
UPDATE servers SET troubles = (
  SELECT json_group_array(json_array(key, value)) FROM json_each(json_object(
      'unreachable', error, 'crashed', crash, 'counters_unavailable', counters_problem, 'guard_blind', workload_problem,
      iif(gap LIKE 'its histograms cannot be compared%', 'unknown_primary', 'lacks_histograms'), gap,
      'digest_shortage', digest_shortage, 'cannot_publish', publish_error,
      iif(hold LIKE 'the duty cycle%', 'duty_cycle_spent', 'busy'), hold, 'partial_sight', sight_gap))
   WHERE value <> '');
ALTER TABLE servers DROP error;
ALTER TABLE servers DROP crash;
ALTER TABLE servers DROP counters_problem;
ALTER TABLE servers DROP workload_problem;
ALTER TABLE servers DROP gap;
ALTER TABLE servers DROP digest_shortage;
ALTER TABLE servers DROP publish_error;
ALTER TABLE servers DROP hold;
ALTER TABLE servers DROP sight_gap;

ALTER TABLE alerts ADD news TEXT NOT NULL DEFAULT '';
-- This counts the times that anyone has saved a server's statements.
CREATE TABLE statement_revisions (server TEXT PRIMARY KEY, revision INTEGER NOT NULL) STRICT;
ALTER TABLE tables ADD next_trial_undo INTEGER NOT NULL DEFAULT 0;

-- The latest time at which anything was written for a server. A clock that is behind that has been set back.
ALTER TABLE servers ADD written_at INTEGER NOT NULL DEFAULT 0;
UPDATE servers SET written_at = coalesce((SELECT max(max(last_check, last_refresh)) FROM tables WHERE server = name), 0);
ALTER TABLE tables ADD last_commit TEXT NOT NULL DEFAULT '';
-- The number of the running `trial` or `diagnose` that holds the table.
ALTER TABLE tables ADD held_by INTEGER NOT NULL DEFAULT 0;

-- The rows of a kept sample are stored in parts, so that extending it writes only the parts that have changed.
ALTER TABLE kept_samples ADD parts TEXT NOT NULL DEFAULT '[]';
ALTER TABLE kept_samples ADD bytes INTEGER NOT NULL DEFAULT 0;
UPDATE kept_samples SET bytes = length(sample);
CREATE TABLE kept_sample_parts (
  table_id INTEGER NOT NULL REFERENCES kept_samples ON DELETE CASCADE,
  hash TEXT NOT NULL,
  cells BLOB NOT NULL,
  PRIMARY KEY (table_id, hash)
) STRICT;
