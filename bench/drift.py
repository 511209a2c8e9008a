"""Replays seeded workloads against no refresh, the server's automatic refresh, and histkeeper's default thresholds.

Time is counted in steps that each write 0.25% of the table. Whoever keeps the statistics gets to finish after each
step, so the figures show what the thresholds allow, not how soon a poll comes.
"""

from __future__ import annotations

import argparse
import json
import signal
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from typing import Any, Callable

import numpy as np

from dataset import COLUMNS, COLUMNS_DDL, SHAPES, STATUSES, Array, Keys, Orders, make_orders, write_rows
from plots import plot_drift
from predicates import time_literal
from servers import PORTS, Histkeeper, Server, count_actions, free_port, print_table, process_cpu, q_error, refreshes_by_itself, save_results, wait_until

STEP = 0.0025
WORKLOADS = ["steady append", "rolling retention", "status shift", "uniform churn"]


class Replay:
    """A table on the server, and its twin in memory. Rows `first` up to `end` exist; a row's id is its place plus 1."""

    def __init__(self, server: Server, rows: int, steps: int, path: Path) -> None:
        self.server, self.path, self.rng = server, path, np.random.default_rng(5)
        self.batch = int(rows * STEP)
        self.orders: Orders = make_orders(rows + steps * self.batch, np.random.default_rng(4))
        self.first = self.end = self.shifted = 0
        self.shift_order: Array = self.rng.permutation(rows)
        columns = COLUMNS_DDL.replace("DATETIME", "TIMESTAMP") if server.is_postgres else COLUMNS_DDL
        server.sql("DROP TABLE IF EXISTS orders")
        server.sql(f"CREATE TABLE orders ({SHAPES['integer'].ddl}, {columns})")
        self.append(rows)

    def append(self, count: int) -> None:
        write_rows(
            self.path,
            self.orders,
            Keys(np.arange(self.end, self.end + count), lambda part: list(map(str, (part + 1).tolist()))),
        )
        self.server.load("orders", self.path)
        self.end += count

    def update(self, assignment: str, rows: Array) -> None:
        self.server.sql(f"UPDATE orders SET {assignment} WHERE id IN ({', '.join(map(str, (rows + 1).tolist()))})")

    def step(self, workload: str) -> None:
        if workload == "steady append":
            self.append(self.batch)
        elif workload == "rolling retention":
            self.append(self.batch // 2)
            self.first += self.batch // 2
            self.server.sql(f"DELETE FROM orders WHERE id <= {self.first}")
        elif workload == "status shift":
            rows = self.shift_order[self.shifted : self.shifted + self.batch]
            self.shifted += self.batch
            self.orders.status[rows] = len(STATUSES)
            self.update("status = 'express'", rows)
        else:
            # An amount trades places with its neighbour a cent away, which leaves the distribution as it is.
            rows = self.rng.choice(np.flatnonzero(self.orders.amount[: self.end] >= 0), self.batch, replace=False)
            self.orders.amount[rows] ^= 1
            self.update("amount = amount + 0.01 - 0.02 * MOD(amount * 100, 2)", rows)
        if self.server.is_postgres:
            self.server.sql("SELECT pg_stat_force_next_flush()")

    def errors(self) -> list[float]:
        """Of the predicates that match at least 2% of the rows."""
        live = slice(self.first, self.end)
        rows = self.end - self.first
        times = self.orders.created_at[live]
        shares = {
            f"status = '{name}'": count / rows
            for name, count in zip([*STATUSES, "express"], np.bincount(self.orders.status[live]))
        }
        for share in (0.0201, 0.05, 0.2):
            shares[f"created_at >= {time_literal(times[-int(share * rows)])}"] = share
        shares[f"created_at <= {time_literal(times[int(0.0201 * rows)])}"] = 0.0201
        shares["amount > 150"] = np.mean(self.orders.amount[live] > 15000)
        shares["amount IS NULL"] = np.mean(self.orders.amount[live] < 0)
        shares["customer = 1"] = np.mean(self.orders.customer[live] == 1)
        total = self.server.expected_rows("orders", "TRUE")
        return [
            q_error(self.server.expected_rows("orders", where) / total, share)
            for where, share in shares.items()
            if share >= 0.02
        ]


class Keeper:
    """Builds the server's own histograms once, and then does nothing."""

    def __init__(self, server: Server, auto_update: str = "") -> None:
        self.server = server
        self.refreshes = self.installs = self.checks = 0
        self.poll_cpu = 0.0
        if server.is_postgres:
            server.sql("ALTER TABLE orders SET (autovacuum_enabled = off)")
            server.sql("SELECT pg_stat_force_next_flush()")
            server.sql("VACUUM ANALYZE orders")
        elif server.kind == "mysql":
            server.sql("ANALYZE TABLE orders")
            server.sql(f"ANALYZE TABLE orders UPDATE HISTOGRAM ON {', '.join(COLUMNS)} WITH 256 BUCKETS {auto_update}")
        else:
            server.sql(
                f"SET STATEMENT histogram_type = JSON_HB FOR ANALYZE TABLE orders PERSISTENT FOR COLUMNS ({', '.join(COLUMNS)}) INDEXES ()"
            )
            server.sql("DELETE FROM mysql.table_stats")
            server.sql("FLUSH TABLES orders")

    def catch_up(self) -> None:
        """Returns once this keeper has done what the last step calls for."""

    def finish(self) -> float:
        """The seconds of CPU that keeping the statistics took."""
        return 0.0


class Automatic(Keeper):
    """AUTO UPDATE or autovacuum. The replay waits whenever their own counter shows that they are due.

    They run in background threads among other work, so one refresh is priced by running the same statement by hand.
    """

    def __init__(self, server: Server) -> None:
        super().__init__(server, "AUTO UPDATE")
        self.mark = self.read_mark()
        self.counted = 0
        if server.is_postgres:
            server.sql("ALTER TABLE orders SET (autovacuum_enabled = on)")

    def read_mark(self) -> Any:
        if self.server.is_postgres:
            return self.server.sql("SELECT autoanalyze_count FROM pg_stat_user_tables WHERE relname = 'orders'")
        return self.server.sql(
            """SELECT histogram->>'$."last-updated"' FROM information_schema.column_statistics WHERE column_name = 'status'"""
        )

    def is_due(self) -> bool:
        if self.server.is_postgres:
            due = "SELECT n_mod_since_analyze > 50 + 0.1 * reltuples FROM pg_stat_user_tables s JOIN pg_class c ON c.oid = relid WHERE s.relname = 'orders'"
            return bool(self.server.sql(due)[0][0])
        before = self.counted
        self.counted = int(
            self.server.sql(
                "SELECT modified_counter FROM information_schema.innodb_tablestats WHERE name = 'app/orders'"
            )[0][0]
        )
        return self.counted < before

    def catch_up(self) -> None:
        if self.is_due() or self.read_mark() != self.mark:
            wait_until(lambda: bool(self.read_mark() != self.mark))
            self.mark, self.counted = self.read_mark(), 0
            self.refreshes += 1
            self.installs += len(COLUMNS)

    def finish(self) -> float:
        statement = (
            "ANALYZE orders"
            if self.server.is_postgres
            else f"ANALYZE TABLE orders UPDATE HISTOGRAM ON {', '.join(COLUMNS)} WITH 256 BUCKETS"
        )
        self.server.settle()
        return self.refreshes * median(self.server.cpu_of(lambda: self.server.sql(statement)) for _ in range(3))


class Daemon(Keeper):
    """histkeeper, polling twice after each step. Its CPU is its own and its connection's, less the price of as many idle polls."""

    def __init__(self, server: Server) -> None:
        super().__init__(server)
        self.port = free_port()
        settings = {
            "listen": f"127.0.0.1:{self.port}",
            "poll_interval": "100ms",
            "defaults": {"min_interval": 0, "columns": COLUMNS},
        }
        self.histkeeper = Histkeeper(
            {**settings, "history": {"refreshes": 1000}, "servers": {"bench": {"url": server.url, "duty_cycle": 1}}}
        )
        self.histkeeper.run("once", "--force")
        self.earlier = len(self.history())
        self.running = ExitStack()
        self.process = self.running.enter_context(self.histkeeper.daemon())
        self.polls = 0
        self.catch_up()
        polls, cpu = self.polls, self.cpu()
        for _ in range(10):
            self.catch_up()
        self.polls_before, self.cpu_before = self.polls, self.cpu()
        self.poll_cpu = (self.cpu_before - cpu) / (self.polls - polls)

    def cpu(self) -> float:
        return self.server.connection_cpu(own=False) + process_cpu(self.process.pid)

    def history(self) -> list[Any]:
        return list(self.histkeeper.run("history", f"{self.server.schema}.orders")["refreshes"])

    def catch_up(self) -> None:
        """The second poll shows that the work after the first is done. The daemon is paused between steps."""
        self.process.send_signal(signal.SIGCONT)
        polls = count_actions(self.port, "poll")
        wait_until(lambda: count_actions(self.port, "poll") >= polls + 2)
        self.polls, self.checks = count_actions(self.port, "poll"), count_actions(self.port, "check")
        time.sleep(0.02)
        self.process.send_signal(signal.SIGSTOP)

    def finish(self) -> float:
        cpu = self.cpu() - self.cpu_before - (self.polls - self.polls_before) * self.poll_cpu
        self.running.close()
        refreshes = self.history()[: -self.earlier]
        self.refreshes = len(refreshes)
        self.installs = sum(refresh["histograms_installed"] for refresh in refreshes)
        return cpu


def replay(server: Server, workload: str, keeper_name: str, rows: int, steps: int) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        table = Replay(server, rows, steps, Path(folder) / "rows.tsv")
        keeper = KEEPERS[keeper_name](server)
        errors = []
        for _ in range(steps):
            table.step(workload)
            # Judged before the keeper has its turn, which is the worst moment.
            errors.append(table.errors())
            keeper.catch_up()
    cpu = keeper.finish()
    return {
        "engine": server.kind,
        "workload": workload,
        "keeper": keeper_name,
        "q95": float(np.percentile(np.concatenate(errors), 95)),
        "max": max(max(step) for step in errors),
        "cpu_ms": 1000 * cpu,
        "poll_ms": 1000 * keeper.poll_cpu,
        "checks": keeper.checks,
        "refreshes": keeper.refreshes,
        "installs": keeper.installs,
        "changed": [STEP * (step + 1) for step in range(steps)],
        "worst": [max(step) for step in errors],
    }


KEEPERS: dict[str, Callable[[Server], Keeper]] = {"none": Keeper, "automatic": Automatic, "histkeeper": Daemon}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--steps", type=int, default=96)
    parser.add_argument("--engines", nargs="+", choices=PORTS, default=["mysql", "mariadb", "pg18"])
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=WORKLOADS)
    parser.add_argument("--keepers", nargs="+", choices=KEEPERS, default=list(KEEPERS))
    arguments = parser.parse_args()
    results = []
    for kind in arguments.engines:
        with Server(kind, "-c autovacuum_naptime=1" if kind.startswith("pg") else "") as server:
            for workload in arguments.workloads:
                for keeper in arguments.keepers:
                    if keeper != "automatic" or refreshes_by_itself(kind):
                        results.append(replay(server, workload, keeper, arguments.rows, arguments.steps))
                        print(json.dumps(summary(results[-1])), flush=True)
    save_results("drift", results)
    print_table(list(map(summary, results)))
    plot_drift(results)


def summary(result: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in result.items() if not isinstance(value, list)}


if __name__ == "__main__":
    main()
