"""Whether an application's queries stay fast while its data moves.

The same calls go in real time to one server for each way of keeping statistics, all side by side, while load from
outside comes and goes. `--short` is the form that the tests run: histkeeper alone, with a planted regression.
"""

from __future__ import annotations

import argparse
import json
import random
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

from live_clients import Client
from live_report import Outcome, report
from planted import PlantedRegression
from servers import PORTS, STATEMENT_OPTIONS, Histkeeper, Server, background, process_cpu, refreshes_by_itself, save_results
from shop import INDEXES, QUERIES, TABLES, Call, Shop

WAYS = ["none", "once", "automatic", "histkeeper"]
# The application has been running for this long when the measurement and the daemon start.
LEAD_IN = 60.0


def create_shop(server: Server, shop: Shop, way: str) -> None:
    # PostgreSQL goes on vacuuming in any case.
    unanalyzed = server.is_postgres and way in ("none", "once")
    for table, columns in TABLES.items():
        options = " WITH (autovacuum_analyze_threshold = 2000000000)" if unanalyzed else ""
        server.sql(f"CREATE TABLE {table} ({columns.format(time='TIMESTAMP' if server.is_postgres else 'DATETIME')}){options}")
        with tempfile.NamedTemporaryFile("w") as rows:
            rows.writelines("\t".join("\\N" if value is None else str(value) for value in row) + "\n" for row in shop.rows[table])
            rows.flush()
            server.load(table, Path(rows.name))
    for number, (table, columns) in enumerate(INDEXES):
        server.sql(f"CREATE INDEX index_{number} ON {table} ({columns})")
    if server.is_postgres:
        # PostgreSQL learns of the loaded rows late, and would take them for changes since the ANALYZE.
        server.sql("SELECT pg_stat_force_next_flush()")
        server.sql("VACUUM" if way == "none" else "VACUUM ANALYZE")
        return
    for table, definition in TABLES.items():
        server.sql(f"ANALYZE TABLE {table}")
        columns = ", ".join(column.split()[0] for column in definition.split(", ")[1:])
        if way not in ("once", "automatic"):
            continue
        if server.kind == "mariadb":
            server.sql(f"ANALYZE TABLE {table} PERSISTENT FOR ALL")
        else:
            server.sql(f"ANALYZE TABLE {table} UPDATE HISTOGRAM ON {columns} {'AUTO UPDATE' if way == 'automatic' else ''}")


def with_lead_in(calls: list[Call], seconds: float) -> list[Call]:
    """Puts the first two reads of each kind ahead too, as the server would have seen them before."""
    reads = [call for kind in QUERIES for call in [each for each in calls if each.kind == kind][:2]]
    return [Call(seconds * (number / len(reads) - 1), call.kind, call.statements) for number, call in enumerate(reads)] + calls


class Run:
    """One server with its clients, and with its daemon if it has one."""

    def __init__(self, stack: ExitStack, kind: str, way: str, shop: Shop) -> None:
        self.stack = stack
        self.server = stack.enter_context(Server(kind, STATEMENT_OPTIONS[kind], WAYS.index(way)))
        create_shop(self.server, shop, way)
        self.server.reset_statements()
        self.outcome = Outcome(kind, way)
        self.histkeeper: Histkeeper | None = None

    def start_clients(self, schedules: list[list[Call]], zero: float, lead_in: float) -> None:
        self.zero = zero
        self.clients = [Client(self.server, with_lead_in(calls, lead_in), n % 2 == 1, zero) for n, calls in enumerate(schedules)]

    def start_measuring(self, settings: dict[str, object]) -> None:
        time.sleep(max(0.0, self.zero - time.monotonic()))
        self.epoch = time.time() - (time.monotonic() - self.zero)
        self.outcome.server_cpu = -self.server.cpu()
        if self.outcome.way == "histkeeper":
            self.histkeeper = Histkeeper({"servers": {"live": self.server.url}, **settings})
            self.daemon = self.stack.enter_context(self.histkeeper.daemon())

    def finish(self) -> Outcome:
        outcome = self.outcome
        outcome.timings = sorted(timing for client in self.clients for timing in client.timings() if timing.at >= 0)
        outcome.server_cpu += self.server.cpu()
        if self.histkeeper is None:
            return outcome
        outcome.daemon_cpu = process_cpu(self.daemon.pid)
        outcome.impacts = self.histkeeper.run("impact")["servers"][0]["statements"]
        outcome.guarded = self.histkeeper.run("status")["servers"][0].get("guarded_share")
        outcome.log = self.histkeeper.log()
        read_store = self.histkeeper.read_store

        def spans(query: str) -> list[tuple[float, float]]:
            return [(first / 1e6 - self.epoch, last / 1e6 - self.epoch) for first, last in read_store(query)]

        outcome.alerts = spans("SELECT fired_at, IIF(resolved_at = 0, 9e18, resolved_at) FROM alerts WHERE kind = 'plan_regression'")
        changes = "SELECT started_at, started_at + duration_us FROM refreshes WHERE reason {} LIKE '%guard%'"
        outcome.refreshes, outcome.rollbacks = spans(changes.format("NOT")), spans(changes.format(""))
        return outcome


def disturb(seed: int, zero: float, seconds: float) -> list[tuple[float, float]]:
    """Keeps two more processes computing for about a fifth of the time, until the run ends. Returns when."""
    rng = random.Random(seed)
    spans = []
    while (began := time.monotonic() - zero + rng.uniform(0.1, 0.25) * seconds) < 0.9 * seconds:
        time.sleep(zero + began - time.monotonic())
        spin = [sys.executable, "-c", "while True: pass"]
        with background(spin, subprocess.DEVNULL), background(spin, subprocess.DEVNULL):
            time.sleep(rng.uniform(0.03, 0.07) * seconds)
        spans.append((began, time.monotonic() - zero))
    return spans


def compare(arguments: argparse.Namespace) -> None:
    shop = Shop(arguments.seed, arguments.orders, arguments.seconds)
    # MariaDB refreshes nothing by itself.
    pairs = [(kind, way) for kind in arguments.engines for way in WAYS if way != "automatic" or refreshes_by_itself(kind)]
    with ExitStack() as stack:
        runs = [Run(stack, kind, way, shop) for kind, way in pairs]
        zero = time.monotonic() + LEAD_IN + 1
        # So that the servers do not all run the same report at the same moment.
        for number, run in enumerate(runs):
            run.start_clients(shop.clients, zero + 1.3 * number, LEAD_IN)
        for run in runs:
            run.start_measuring({})
        loaded = disturb(arguments.seed, zero, arguments.seconds)
        outcomes = [run.finish() for run in runs]
    save_results(f"live-{arguments.seed}", {"loaded": loaded, "outcomes": [asdict(outcome) for outcome in outcomes]})
    report(outcomes, loaded, arguments.seconds)


def short_form(kind: str, seed: int) -> list[str]:
    """Returns what has gone wrong."""
    shop = Shop(seed, 20_000, PlantedRegression.MOST_SECONDS)
    with ExitStack() as stack:
        run = Run(stack, kind, "histkeeper", shop)
        planted = PlantedRegression(run.server)
        run.start_clients(shop.clients + planted.schedules(), time.monotonic() + 2, 1)
        run.start_measuring({"poll_interval": "1s", "defaults": {"min_interval": "6s"}})
        assert run.histkeeper is not None
        faults = planted.follow(run.histkeeper)
        faults += ["a client has failed"] * any(client.process.exitcode for client in run.clients)
        for client in run.clients:
            client.process.terminate()
        if faults:
            faults += [run.histkeeper.log(), json.dumps(run.histkeeper.run("impact"))]
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=["mysql", "mariadb", "pg18"], choices=list(PORTS))
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--seconds", type=float, default=900)
    parser.add_argument("--orders", type=int, default=100_000)
    parser.add_argument("--short", action="store_true")
    arguments = parser.parse_args()
    if not arguments.short:
        compare(arguments)
    elif faults := [fault for kind in arguments.engines for fault in short_form(kind, arguments.seed)]:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
