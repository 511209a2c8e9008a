-- How much of a server's work the guard sees.
ALTER TABLE servers ADD guarded_percent INTEGER;
ALTER TABLE servers ADD sight_gap TEXT NOT NULL DEFAULT '';
ALTER TABLE columns ADD why_used TEXT NOT NULL DEFAULT '';
ALTER TABLE statements ADD known_by_aliases INTEGER NOT NULL DEFAULT 0;
UPDATE statements SET known_by_aliases = 1
WHERE server IN (SELECT name FROM servers WHERE engine = 'PostgreSQL' AND CAST(version AS INTEGER) >= 18);

-- A statement may be slower in time alone, and its rollback may be blocked.
ALTER TABLE impacts ADD measure TEXT NOT NULL DEFAULT 'work';
ALTER TABLE impacts ADD obstacle TEXT NOT NULL DEFAULT '';
ALTER TABLE impacts ADD remedy TEXT NOT NULL DEFAULT '';
