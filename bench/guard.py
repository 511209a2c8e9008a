"""How soon the guard mends a regression, whether it rolls back harmless installs, and what its readings cost."""

from __future__ import annotations

import argparse
import subprocess
import time
from itertools import combinations, islice

import numpy as np

from servers import PORTS, STATEMENT_OPTIONS, Histkeeper, Rows, Server, background, print_table, process_cpu, save_results
from throughput import prepare_load

SLOWED = (
    "SELECT MAX(t.id + s.a) FROM t JOIN shops s ON s.id = t.shop JOIN days d ON d.id = t.day"
    " WHERE s.a < 12 AND s.b < 12 AND s.c < 12 AND d.week = 50"
)


def numbers(server: Server, count: int) -> str:
    """For FROM: the column n counts from 1."""
    if server.is_postgres:
        return f"generate_series(1, {count}) n"
    if server.kind == "mariadb":
        return f"(SELECT seq n FROM seq_1_to_{count}) s"
    server.sql(f"SET cte_max_recursion_depth = {count + 1}")
    return f"(WITH RECURSIVE r (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM r WHERE n < {count}) SELECT n FROM r) s"


def create_slowed_tables(server: Server, rows: int) -> None:
    server.sql(f"CREATE TABLE shops (id INT PRIMARY KEY) SELECT n id, n % 100 a, n % 100 b, n % 100 c FROM {numbers(server, 1000)}")
    server.sql(f"CREATE TABLE days (id INT PRIMARY KEY, KEY (week)) SELECT n id, n DIV 7 week FROM {numbers(server, 997)}")
    server.sql(
        "CREATE TABLE t (id INT PRIMARY KEY, KEY (shop), KEY (day))"
        f" SELECT n id, 1 + n % 1000 shop, 1 + n % 997 day FROM {numbers(server, rows)}"
    )
    server.sql("ANALYZE TABLE shops, days, t")


def mending(server: Server, _: argparse.Namespace) -> Rows:
    """Runs a join five times a second beside a daemon with default settings."""
    if server.is_postgres:
        return []
    create_slowed_tables(server, 400_000)

    def rows_read() -> int:
        server.sql("FLUSH STATUS")
        server.sql(SLOWED)
        return sum(int(value) for _, value in server.sql("SHOW SESSION STATUS LIKE 'Handler_read%'"))

    before = [rows_read() for _ in range(40)][-1]
    calls = []
    with Histkeeper({"servers": {"bench": server.url}}).daemon():
        started = time.monotonic()
        for call in range(5 * 90):
            time.sleep(max(0.0, started + call / 5 - time.monotonic()))
            calls.append((time.monotonic() - started, rows_read()))
    slow = [at for at, rows in calls if rows > 1.5 * before]
    mended = next((at for at, rows in calls if at > slow[0] and at not in slow), float("inf"))
    figures = {"slower by": max(rows for _, rows in calls) / before, "first mended after, s": mended - slow[0]}
    return [figures | {"for good after, s": slow[-1] - slow[0], "slow calls": len(slow)}]


def harmless(server: Server, arguments: argparse.Namespace) -> Rows:
    """Forces installs under sysbench or pgbench, and under reports on tenants of very different sizes in a growing table."""
    load = prepare_load(server)
    load.insert(-1, "--rate=50")
    rng = np.random.default_rng(arguments.seed)
    server.sql("CREATE TABLE events (id INT PRIMARY KEY, tenant INT, kind INT, amount INT)")
    server.sql("CREATE INDEX by_tenant ON events (tenant)")

    def grow(first: int, count: int) -> None:
        tenant = f"FLOOR(EXP((n + {first}) * 7919 % 10007 / 1400.0))"
        server.sql(f"INSERT INTO events SELECT n + {first}, {tenant}, n % 7, n % 1000 FROM {numbers(server, count)}")

    grow(0, 50_000)
    settings = {"url": server.url, "publish": False, "tables": ["*.events", "*.sbtest1", "*.pgbench_accounts", "*.pgbench_tellers"]}
    histkeeper = Histkeeper({"poll_interval": "300ms", "servers": {"bench": settings}})
    with background(load, subprocess.DEVNULL) as clients, histkeeper.daemon():
        for install in range(arguments.installs):
            grow(50_000 + 500 * install, 500)
            histkeeper.run("once", "--force", *([] if install % 10 == 0 else ["--table", "*.events"]), check=False)
            for call in range(40):
                tenant = int(np.exp(rng.uniform(0, 7)))
                server.sql(f"SELECT SUM(amount) FROM events WHERE tenant = {tenant} AND kind = {call % 7}")
                if call % 10 == 0:
                    server.sql(f"SELECT kind, COUNT(*) FROM events WHERE tenant = {tenant} GROUP BY kind")
                time.sleep(0.02)
        if clients.poll() is not None:
            raise RuntimeError(f"{load[0]} ended early")
    history = histkeeper.run("history", f"{server.schema}.events")
    tested = [i["effect"] for i in histkeeper.run("impact")["servers"][0]["statements"] if i["effect"] not in ("same", "faster", "slower")]
    figures = {"installs": max(version["version"] for version in history["versions"]), "experiments": len(tested)}
    return [figures | {"lasting rollbacks": tested.count("rolled_back")}]


def reading(server: Server, _: argparse.Namespace) -> Rows:
    """A minute in which 5,000 statements are called between any two polls, and one with no calls, at default settings."""
    columns = [f"c{i}" for i in range(21)]
    server.sql(f"CREATE TABLE wide (id INT PRIMARY KEY, {', '.join(c + ' INT' for c in columns)})")
    server.sql(f"INSERT INTO wide SELECT {', '.join(['n'] * 22)} FROM {numbers(server, 10)}")
    statements = [f"SELECT id FROM wide WHERE {' = 1 AND '.join(some)} = 1" for some in islice(combinations(columns, 4), 5000)]

    def call_all() -> None:
        for statement in statements:
            server.sql(statement)

    call_all()
    results: Rows = []
    with Histkeeper({"servers": {"bench": {"url": server.url, "tables": ["*.wide"]}}}).daemon() as daemon:
        for phase in ("after an install", "later", "idle"):
            time.sleep(11 if phase == "idle" else 3)
            server_before, own_before, started = server.connection_cpu(False), process_cpu(daemon.pid), time.monotonic()
            for poll in range(1, 7):
                if phase != "idle":
                    call_all()
                time.sleep(max(0.0, started + 10 * poll - time.monotonic()))
            results.append(
                {"phase": phase, "server, % of a core": (server.connection_cpu(False) - server_before) / 0.6}
                | {"daemon, % of a core": (process_cpu(daemon.pid) - own_before) / 0.6}
            )
    return results


def main() -> None:
    parts = {"mending": mending, "harmless": harmless, "reading": reading}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=["mysql", "mariadb", "pg18"], choices=list(PORTS))
    parser.add_argument("--parts", nargs="+", default=list(parts), choices=list(parts))
    parser.add_argument("--installs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    for part in arguments.parts:
        results: Rows = []
        for kind in arguments.engines:
            with Server(kind, STATEMENT_OPTIONS[kind]) as server:
                server.reset_statements()
                results += [{"engine": kind} | row for row in parts[part](server, arguments)]
        print_table(results)
        save_results(f"guard-{part}", results)


if __name__ == "__main__":
    main()
