-- The table on which release 0.1 (bcd1cb9) wrote the files beside this one, with `once --force`, after the server's own
-- ANALYZE of column a. ENGINE-store.sql is its store, and ENGINE-server.sql puts back what it had installed.
CREATE TABLE app.t (a INT, b INT);
INSERT INTO app.t VALUES (1, 1), (1, 2), (2, 2), (3, NULL);
