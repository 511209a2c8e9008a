-- Columns whose histograms only the server's own ANALYZE can make.
ALTER TABLE columns ADD refused_by TEXT NOT NULL DEFAULT '';
ALTER TABLE tables ADD awaits_use INTEGER NOT NULL DEFAULT 0;
