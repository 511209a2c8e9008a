"""The regression that `bench/run live --short` plants: a join that true statistics make slow, called by three clients."""

from __future__ import annotations

import time
from typing import Any

from guard import SLOWED, create_slowed_tables, numbers
from servers import Histkeeper, Server
from shop import Call

# PostgreSQL expects a row or two on either side, and so compares each outlet with each visit. It reads no more blocks.
SLOWED_ON_POSTGRES = (
    "WITH o AS MATERIALIZED (SELECT id FROM outlets WHERE a < 4 AND b < 4 AND c < 4), "
    "v AS MATERIALIZED (SELECT id, outlet FROM visits WHERE a < 4 AND b < 4 AND c < 4) SELECT MAX(v.id) FROM o JOIN v ON v.outlet = o.id"
)


def rows_handled(step: dict[str, Any]) -> int:
    return int(step["Actual Rows"] * step["Actual Loops"]) + sum(rows_handled(child) for child in step.get("Plans", []))


class PlantedRegression:
    MOST_SECONDS = 150

    def __init__(self, server: Server) -> None:
        self.server = server
        self.query = SLOWED_ON_POSTGRES if server.is_postgres else SLOWED
        if server.is_postgres:
            unanalyzed = "WITH (autovacuum_enabled = off) AS SELECT n AS id, n % 100 AS a, n % 100 AS b, n % 100 AS c"
            server.sql(f"CREATE TABLE outlets {unanalyzed} FROM {numbers(server, 20_000)}")
            server.sql(f"CREATE TABLE visits {unanalyzed}, n % 20000 AS outlet FROM {numbers(server, 30_000)}")
            server.sql("VACUUM outlets, visits")
        else:
            create_slowed_tables(server, 150_000)
        self.before = [self.work() for _ in range(10)][-1]

    def work(self) -> int:
        """The rows that one call reads, or on PostgreSQL that its plan's steps handle."""
        if self.server.is_postgres:
            return rows_handled(self.server.sql("EXPLAIN (ANALYZE, TIMING OFF, FORMAT JSON) " + self.query)[0][0][0]["Plan"])
        self.server.sql("FLUSH STATUS")
        self.server.sql(self.query)
        return sum(int(value) for _, value in self.server.sql("SHOW SESSION STATUS LIKE 'Handler_read%'"))

    def schedules(self) -> list[list[Call]]:
        return [[Call((call + client / 3) / 3, "planted", [(self.query, ())]) for call in range(3 * self.MOST_SECONDS)] for client in range(3)]

    def follow(self, histkeeper: Histkeeper) -> list[str]:
        """Waits for the guard to mend it. Returns what has gone wrong."""
        deadline = time.monotonic() + self.MOST_SECONDS - 10
        while "rolled back" not in histkeeper.log() and time.monotonic() < deadline:
            time.sleep(0.2)
        impacts = histkeeper.run("impact")["servers"][0]["statements"]
        rolled_back = [impact for impact in impacts if impact["effect"] == "rolled_back"]
        if not any("MAX" in impact["text"] for impact in rolled_back):
            return ["the planted regression was not rolled back"]
        faults = [f"a harmless install was rolled back for {impact['text']}" for impact in rolled_back if "MAX" not in impact["text"]]
        if (after := self.work()) > 1.5 * self.before:
            faults.append(f"the planted join reads {after} after the rollback, and {self.before} before the install")
        if "plan regression" not in histkeeper.check():
            faults.append("status --check does not report the regression")
        return faults
