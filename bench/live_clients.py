"""The clients of `bench/run live`: each is a process that makes its calls on time, and accounts for every one."""

from __future__ import annotations

import itertools
import multiprocessing
import os
import pickle
import re
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import psycopg2
import pymysql

from servers import Server
from shop import Call, Row

STATEMENT_SECONDS = 20
# Deadlocks and time limits, which an application would meet too.
SURVIVABLE = {1213, 1969, 3024, "40P01", "57014"}


class Timing(NamedTuple):
    at: float
    kind: str
    seconds: float  # without what the client computed, and without either side's wait for a core
    cpu: float  # of the server's thread
    failed: bool


def scheduled(path: str) -> tuple[float, float]:
    """The seconds that a thread has run, and has waited for a core."""
    ran, waited, _ = Path(path).read_text().split()
    return int(ran) / 1e9, int(waited) / 1e9


class Session:
    def __init__(self, server: Server, prepares: bool, time_limit: float = STATEMENT_SECONDS) -> None:
        self.server = server
        self.prepared: dict[str, str] | None = {} if prepares else None
        self.connection = server.connect()
        self.cursor = self.connection.cursor()
        limit, thread = {
            "mysql": (
                f"max_execution_time = {1000 * time_limit:.0f}",
                "thread_os_id FROM performance_schema.threads WHERE processlist_id = CONNECTION_ID()",
            ),
            "mariadb": (f"max_statement_time = {time_limit}", "tid FROM information_schema.processlist WHERE id = CONNECTION_ID()"),
        }.get(server.kind, (f"statement_timeout = {1000 * time_limit:.0f}", "pg_backend_pid()"))
        self.cursor.execute("SET " + limit)
        self.cursor.execute("SELECT " + thread)
        self.thread = "/proc/{0}/task/{0}/schedstat".format(self.cursor.fetchone()[0])

    def prepare(self, sql: str, name: str) -> str:
        numbers = itertools.count(1)
        if self.server.is_postgres:
            self.cursor.execute(f"PREPARE {name} AS " + re.sub("%s", lambda _: f"${next(numbers)}", sql))
        else:
            self.cursor.execute(f"PREPARE {name} FROM %s", (sql.replace("%s", "?"),))
        return name

    def execute(self, sql: str, values: Row) -> None:
        if self.prepared is None or not values:
            self.cursor.execute(sql, values)
            return
        if sql not in self.prepared:
            self.prepared[sql] = self.prepare(sql, f"s{len(self.prepared)}")
        if self.server.is_postgres:
            self.cursor.execute(f"EXECUTE {self.prepared[sql]} ({', '.join(['%s'] * len(values))})", values)
            return
        variables = [f"@v{number}" for number in range(len(values))]
        self.cursor.execute("SET " + ", ".join(f"{variable} = %s" for variable in variables), values)
        self.cursor.execute(f"EXECUTE {self.prepared[sql]} USING {', '.join(variables)}")

    def succeeds(self, call: Call) -> bool:
        wrapped = len(call.statements) > 1
        try:
            for sql, values in [("BEGIN", ())] * wrapped + call.statements + [("COMMIT", ())] * wrapped:
                self.execute(sql, values)
            return True
        except (psycopg2.Error, pymysql.Error) as error:
            if getattr(error, "pgcode", error.args[0]) not in SURVIVABLE:
                raise
            self.cursor.execute("ROLLBACK")
            return False

    def timed(self, call: Call, zero: float) -> Timing:
        def clocks() -> tuple[float, float]:
            own_wait = scheduled("/proc/self/schedstat")[1]
            cpu, server_wait = scheduled(self.thread)
            return time.monotonic() - time.thread_time() - own_wait - server_wait, cpu

        at, before = time.monotonic() - zero, clocks()
        succeeded = self.succeeds(call)
        seconds, cpu = (later - earlier for later, earlier in zip(clocks(), before))
        return Timing(at, call.kind, max(seconds, cpu), cpu, not succeeded)


def serve(server: Server, calls: list[Call], prepares: bool, zero: float, results: Any) -> None:
    session = Session(server, prepares)
    timings = []
    for call in calls:
        time.sleep(max(0.0, zero + call.at - time.monotonic()))
        timings.append(session.timed(call, zero))
    pickle.dump(timings, results)
    results.flush()
    # The connections that came with the fork are the parent's, and must not be closed.
    os._exit(0)


class Client:
    """Starts at once. `zero` is the monotonic time from which the calls count."""

    def __init__(self, server: Server, calls: list[Call], prepares: bool, zero: float) -> None:
        self.results = tempfile.TemporaryFile()
        self.process = multiprocessing.Process(target=serve, args=(server, calls, prepares, zero, self.results), daemon=True)
        self.process.start()

    def timings(self) -> list[Timing]:
        """Waits for its last call."""
        self.process.join()
        if self.process.exitcode != 0:
            raise RuntimeError("a client has failed")
        self.results.seek(0)
        return list(pickle.load(self.results))
