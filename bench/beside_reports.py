"""The slowest answer that a reader gets on MySQL and on its replica, beside reports, dumps and DDL."""

from __future__ import annotations

import argparse
import random
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable

from servers import Histkeeper, Rows, Server, wait_until

SECONDS = 20
REPORT = "SELECT SLEEP(1) FROM {} WHERE id = 1"


def until(end: float, pause: float, work: Callable[[], object]) -> list[float]:
    """Repeats the work after random pauses of that mean length, and returns how long each run took."""
    times = []
    while time.monotonic() < end:
        time.sleep(random.uniform(0, 2 * pause))
        started = time.monotonic()
        work()
        times.append(time.monotonic() - started)
    return times


def statement(server: Server, text: str) -> Callable[[], object]:
    cursor = server.connect().cursor()
    cursor.execute("SET sql_log_bin = 1")
    return lambda: cursor.execute(text)


def dump(server: Server) -> Callable[[], object]:
    program = next(Path(server.testdb("root")).rglob("mysqldump"))
    login = ["--no-defaults", "-h127.0.0.1", f"-P{server.port}", "-uadmin", "-padmin"]
    command = [str(program), *login, "--single-transaction", "--set-gtid-purged=OFF", "app", "orders"]
    return lambda: subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def follow(replica: Server, primary: Server) -> None:
    replica.sql(
        f"CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = {primary.port}, SOURCE_USER = 'admin', "
        "SOURCE_PASSWORD = 'admin', SOURCE_AUTO_POSITION = 1, SOURCE_SSL = 1"
    )
    replica.sql("START REPLICA")


def has_caught_up(replica: Server, primary: Server) -> bool:
    executed = primary.sql("SELECT @@gtid_executed")[0][0]
    return bool(replica.sql(f"SELECT GTID_SUBSET('{executed}', @@gtid_executed)")[0][0])


def measure(primary: Server, replica: Server, histkeeper: Histkeeper | None, other: Callable[[], object]) -> Rows:
    end = time.monotonic() + SECONDS
    installs = []

    def refresh() -> None:
        if histkeeper:
            before = stamps(primary)
            histkeeper.run("once", "--force", check=False)
            installs.append(stamps(primary) != before)

    with ThreadPoolExecutor(max_workers=4) as pool:
        read = "SELECT kind FROM orders WHERE id = 5"
        readers = [pool.submit(until, end, 0.005, statement(server, read)) for server in (primary, replica)]
        for task in (pool.submit(until, end, 1, other), pool.submit(until, end, 0.1, refresh)):
            task.result()
    wait_until(lambda: has_caught_up(replica, primary))
    return [
        {
            "refreshes": len(installs),
            "installed": sum(installs),
            "slowest on the primary, ms": 1000 * max(readers[0].result()),
            "slowest on the replica, ms": 1000 * max(readers[1].result()),
            "histograms": f"{len(stamps(primary))}, {len(stamps(replica))}",
        }
    ]


def stamps(server: Server) -> list[tuple[str, ...]]:
    return server.sql("SELECT histogram->>'$.\"last-updated\"' FROM information_schema.column_statistics")


def beside_reports(primary: Server, _: argparse.Namespace) -> Rows:
    if primary.kind != "mysql":
        return []
    with Server("mysql", number=1) as replica:
        follow(replica, primary)
        for text in (
            "CREATE TABLE orders (id INT PRIMARY KEY, kind INT, status VARCHAR(9), amount INT)",
            "INSERT /*+ SET_VAR(cte_max_recursion_depth = 1M) */ INTO orders WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL "
            "SELECT i + 1 FROM n WHERE i < 200000) SELECT i, i % 9, CONCAT('s', i % 5), i * 7 % 1000 FROM n",
            "CREATE VIEW recent AS SELECT * FROM orders",
            "ANALYZE TABLE orders",
        ):
            statement(primary, text)()
        wait_until(lambda: has_caught_up(replica, primary))
        histkeeper = Histkeeper({"servers": {"primary": {"url": primary.url}, "replica": {"url": replica.url}}})
        situations = {
            "a report": statement(primary, REPORT.format("orders")),
            "a report through a view": statement(primary, REPORT.format("recent")),
            "a dump": dump(primary),
            "an ALTER": statement(primary, "ALTER TABLE orders ALTER kind SET DEFAULT 1"),
            "a report on the replica": statement(replica, REPORT.format("recent")),
            "a dump of the replica": dump(replica),
        }
        rows = [{"beside": "a dump, without histkeeper"} | row for row in measure(primary, replica, None, dump(primary))]
        for name, other in situations.items():
            rows += [{"beside": name} | row for row in measure(primary, replica, histkeeper, other)]
        return rows
