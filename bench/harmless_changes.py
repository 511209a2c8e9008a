"""The false alarms of `bench/run incidents`: a job analyzes growing tables over and over, and no plan gets worse by it."""

from __future__ import annotations

import math
import random
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from guard import numbers
from live import disturb
from servers import Histkeeper, Rows, Server

TABLES = 20
CHANGES = 500
FIRST_ROWS = 2000
# Each table grows by this many rows before each change, and so to over twice its size.
ADDED_ROWS = 100
LEAD_IN = 20.0


def add_rows(server: Server, table: str, first: int, count: int) -> None:
    tenant = f"FLOOR(EXP((n + {first}) * 7919 % 10007 / 2000.0))"
    server.sql(f"INSERT INTO {table} SELECT n + {first}, {tenant}, n % 7, n * 31 % 1000 FROM {numbers(server, count)}")


def analyze(server: Server, table: str, number: int) -> None:
    """On MySQL and MariaDB, histograms take turns with InnoDB's own statistics."""
    if server.is_postgres:
        server.sql(f"ANALYZE {table}")
    elif number % 2 == 1:
        server.sql(f"ANALYZE TABLE {table}")
    elif server.kind == "mariadb":
        server.sql(f"ANALYZE TABLE {table} PERSISTENT FOR ALL")
    else:
        server.sql(f"ANALYZE TABLE {table} UPDATE HISTOGRAM ON tenant, kind, amount")


def create_tables(server: Server) -> None:
    server.sql("CREATE TABLE tenants (id INT PRIMARY KEY, region INT)")
    server.sql(f"INSERT INTO tenants SELECT n, n % 5 FROM {numbers(server, 150)}")
    for table in (f"events{number}" for number in range(TABLES)):
        server.sql(f"CREATE TABLE {table} (id INT PRIMARY KEY, tenant INT, kind INT, amount INT)")
        add_rows(server, table, 0, FIRST_ROWS)
        server.sql(f"CREATE INDEX {table}_by_tenant ON {table} (tenant)")
        for number in (1, 2):
            analyze(server, table, number)
    server.reset_statements()


def change(server: Server, zero: float, seconds: float) -> None:
    for number in range(CHANGES):
        time.sleep(max(0.0, zero + seconds * number / CHANGES - time.monotonic()))
        table, turn = f"events{number % TABLES}", number // TABLES
        add_rows(server, table, FIRST_ROWS + turn * ADDED_ROWS, ADDED_ROWS)
        analyze(server, table, turn)


def call(server: Server, zero: float, seconds: float, seed: int) -> None:
    """The rate of calls swings by a factor of four. Tenants differ a hundredfold in size, and the busy ones change."""
    rng = random.Random(seed)
    moment = -LEAD_IN
    while moment < seconds:
        time.sleep(max(0.0, zero + moment - time.monotonic()))
        table = f"events{rng.randrange(TABLES)}"
        tenant = int(math.exp(rng.uniform(0, 4 + math.sin(moment / 50))))
        statements = [
            f"SELECT amount FROM {table} WHERE id = {rng.randrange(FIRST_ROWS)}",
            f"SELECT SUM(amount) FROM {table} WHERE tenant = {tenant} AND kind = {rng.randrange(7)}",
            f"SELECT kind, COUNT(*) FROM {table} WHERE amount < 500 GROUP BY kind",
            f"SELECT MAX(amount) FROM {table} e JOIN tenants t ON t.id = e.tenant WHERE t.id = {tenant} AND e.amount > 100",
        ]
        server.sql(rng.choice(statements))
        moment += rng.expovariate(25 * 2 ** math.sin(moment / 30))


def count_false_alarms(runs: dict[tuple[str, str], tuple[Server, dict[str, Any]]], seconds: float, seed: int) -> tuple[Rows, dict[str, str]]:
    """`runs` has a server and the daemon's settings for each title and way. Returns a row and the daemon's log for each."""
    for server, _ in runs.values():
        create_tables(server)
    keepers = {key: Histkeeper({"servers": {"bench": server.url}, **settings}) for key, (server, settings) in runs.items()}
    with ExitStack() as stack, ThreadPoolExecutor(2 * len(runs)) as pool:
        zero = time.monotonic() + LEAD_IN
        jobs = [pool.submit(call, server.another(), zero, seconds, seed + number) for number, (server, _) in enumerate(runs.values())]
        jobs += [pool.submit(change, server.another(), zero, seconds) for server, _ in runs.values()]
        time.sleep(LEAD_IN / 2)
        for histkeeper in keepers.values():
            stack.enter_context(histkeeper.daemon())
        disturb(seed, zero, seconds)
        for job in jobs:
            job.result()
    rows: Rows = []
    for (title, way), histkeeper in keepers.items():
        log = histkeeper.log()
        alerts = len(histkeeper.read_store("SELECT id FROM alerts WHERE kind = 'plan_regression'"))
        figures = {"experiments": log.count("to see whether it recovers"), "rollbacks": log.count("rolled back:"), "alerts": alerts}
        rows.append({"server": title, "way": way, "changes": CHANGES} | figures)
    return rows, {" ".join(key): histkeeper.log() for key, histkeeper in keepers.items()}
