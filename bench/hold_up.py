"""The slowest answer that another client gets while histkeeper keeps refreshing a table."""

from __future__ import annotations

import argparse
import random
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any, Callable

from servers import Histkeeper, Rows, Server

SECONDS = 15
# Returns the seconds that the client waited.
Probe = Callable[[], float]


def timed(server: Server, statement: str, pause: float) -> Probe:
    """The pause varies, so that the statement meets every phase of a refresh."""

    def probe() -> float:
        time.sleep(random.uniform(0, 2 * pause))
        started = time.monotonic()
        server.sql(statement)
        return time.monotonic() - started

    return probe


def while_refreshing(server: Server, table: str, probe: Probe, seconds: int = SECONDS, **policy: Any) -> list[float]:
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url, "tables": [f"*.{table}"]}}, "defaults": policy})
    end = time.monotonic() + seconds

    def refresh() -> None:
        while time.monotonic() < end:
            histkeeper.run("once", "--force", check=False)
            time.sleep(0.05)

    waits = []
    with ThreadPoolExecutor() as pool:
        refreshing = pool.submit(refresh)
        while time.monotonic() < end:
            waits.append(probe())
        refreshing.result()
    return waits


def behind(server: Server, statements: list[str], seconds: int) -> list[float]:
    """Writes to a table on which another connection has run, or is running, the statements."""
    blocker = server.connect()
    with ThreadPoolExecutor() as pool:
        blocking = pool.submit(lambda: [blocker.cursor().execute(statement) for statement in statements])
        waits = while_refreshing(
            server, "small", timed(server, "UPDATE small SET kind = 2 WHERE id = 5", 0.005), seconds
        )
        blocking.result()
    blocker.close()
    return waits


def alter_behind_a_transaction(server: Server) -> float:
    """From the end of the transaction until the ALTER, and then a client that queued behind it, are done."""
    holder, other = server.connect(), server.connect()
    for statement in ("BEGIN", "SELECT COUNT(*) FROM small"):
        holder.cursor().execute(statement)
    with ThreadPoolExecutor() as pool:
        altering = pool.submit(other.cursor().execute, "ALTER TABLE small ALTER kind SET DEFAULT 1")
        time.sleep(random.uniform(0.1, 0.5))
        started = time.monotonic()
        holder.cursor().execute("COMMIT")
        altering.result()
    server.sql("UPDATE small SET kind = 2 WHERE id = 5")
    waited = time.monotonic() - started
    holder.close()
    other.close()
    return waited


def hold_up(server: Server, _: argparse.Namespace) -> Rows:
    server.sql("CREATE TABLE small (id INT PRIMARY KEY, kind INT)")
    server.sql(f"INSERT INTO small VALUES {', '.join(f'({i}, {i % 9})' for i in range(1000))}")
    for table, key in (("keyed", "PRIMARY KEY"), ("keyless", "")):
        server.sql(f"CREATE TABLE {table} (id INT {key}, kind INT)")
        server.sql(f"INSERT INTO {table} SELECT a.id * 1000 + b.id, a.kind FROM small a, small b ORDER BY 1")
        server.sql(f"ANALYZE {'' if server.is_postgres else 'TABLE'} {table}")
    server.settle()

    def alter_during(table: str, **policy: Any) -> list[float]:
        alter = timed(server, f"ALTER TABLE {table} ALTER kind SET DEFAULT 1", 0.15)
        return while_refreshing(server, table, alter, **policy)

    long_query = f"SELECT {'pg_sleep' if server.is_postgres else 'SLEEP'}(30) FROM small WHERE id < 2 AND kind = 1"
    waits = {
        "behind a 30 s query": behind(server, [long_query], 30),
        "behind an open transaction": behind(server, ["BEGIN", "UPDATE small SET kind = 3 WHERE id = 7"], SECONDS),
        "behind a waiting ALTER": while_refreshing(server, "small", lambda: alter_behind_a_transaction(server)),
        "an ALTER during the server's own ANALYZE": alter_during("keyless", method="native"),
    }
    if not server.is_postgres:
        waits["an ALTER during a sample"] = alter_during("keyed")
        waits["an ALTER during a scan"] = alter_during("keyless")
    return [
        {"situation": name, "answers": len(seen), "median ms": 1000 * median(seen), "slowest ms": 1000 * max(seen)}
        for name, seen in waits.items()
    ]
