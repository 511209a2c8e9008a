ALTER TABLE columns ADD held_by_trial INTEGER NOT NULL DEFAULT 0;

-- What a call of the statement has cost over time.
ALTER TABLE statements ADD trend TEXT NOT NULL DEFAULT '';
