"""Throwaway servers for the benchmarks, and the CPU time that they and histkeeper use."""

from __future__ import annotations

import copy
import http.client
import json
import os
import resource
import signal
import socket
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any, Callable, Iterator

import psycopg2
import pymysql

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = os.environ.get("HISTKEEPER", str(ROOT / "build" / "histkeeper"))
FIRST_PORT = int(os.environ.get("BENCH_PORT", 23406))
PORTS = {kind: FIRST_PORT + i for i, kind in enumerate(["mysql", "mariadb", "pg15", "pg18"])}
MYSQL_VERSION = os.environ.get("TESTDB_MYSQL", "8.0.33")
# With these a server keeps statement statistics.
STATEMENT_OPTIONS = {
    "mysql": "",
    "mariadb": "--performance-schema=ON --performance-schema-digests-size=10000 --performance-schema-consumer-events-statements-current=ON",
    "pg15": "-c shared_preload_libraries=pg_stat_statements -c pg_stat_statements.max=10000",
    "pg18": "-c shared_preload_libraries=pg_stat_statements -c pg_stat_statements.max=10000",
}
# Shares below MySQL's floor count as the floor.
FLOOR = 0.001
Rows = list[dict[str, Any]]


def q_error(estimated: float, actual: float) -> float:
    low, high = sorted((max(estimated, FLOOR), max(actual, FLOOR)))
    return high / low


def process_cpu(pid: int) -> float:
    """Seconds that a process, its ended threads included, has run: its CPU-time clock, as clock_getcpuclockid gives."""
    return time.clock_gettime((~pid << 3) | 2)


def commands_cpu() -> float:
    """Seconds of CPU of all the commands that this process has run to their end."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


@contextmanager
def background(command: list[str], output: IO[bytes] | int) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a command for as long as the `with` block, and ends it even if it has been paused."""
    with subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.send_signal(signal.SIGCONT)


def refreshes_by_itself(kind: str, mysql_version: str = MYSQL_VERSION) -> bool:
    """MySQL has AUTO UPDATE from 8.4 on, and MariaDB has nothing of the kind."""
    return kind.startswith("pg") or (kind == "mysql" and not mysql_version.startswith("8.0."))


class Server:
    """One server and an administrator's connection to it. Leaving the `with` block deletes it."""

    def __init__(self, kind: str, options: str = "", number: int = 0, version: str = "") -> None:
        """Servers of one kind that run together have different numbers. `version` is one of MySQL, or for pg15 of PostgreSQL."""
        self.kind = kind
        self.version = version or (MYSQL_VERSION if kind == "mysql" else "")
        self.port = PORTS[kind] + number * len(PORTS)
        self.options = options
        self.is_postgres = kind.startswith("pg")
        self.schema = "public" if self.is_postgres else "app"
        self.url = ""
        self.connection: Any = None

    def __enter__(self) -> Server:
        self.testdb("down")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.testdb("down")

    def testdb(self, action: str) -> str:
        command = [str(ROOT / "scripts" / "testdb"), action, self.kind, str(self.port)]
        environment = {**os.environ, "TESTDB_OPTIONS": self.options}
        if self.version:
            environment["TESTDB_POSTGRES" if self.is_postgres else "TESTDB_MYSQL"] = self.version
        return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def start(self) -> None:
        self.url = self.testdb("up")
        self.pid = int((Path(self.testdb("folder")) / "pid").read_text().split()[0])
        self.connection = self.connect()

    def connect(self) -> Any:
        if self.is_postgres:
            connection = psycopg2.connect(self.url)
            connection.autocommit = True
            return connection
        login: dict[str, Any] = {
            "host": "127.0.0.1",
            "port": self.port,
            "user": "admin",
            "password": "admin",
            "database": "app",
        }
        # PyMySQL connects with utf8mb4_general_ci, for which MySQL 8 would ignore every text histogram.
        names = ", NAMES utf8mb4" if self.kind == "mysql" else ""
        return pymysql.connect(**login, autocommit=True, local_infile=True, init_command=f"SET sql_log_bin = 0{names}")

    def another(self) -> Server:
        """The same server, through a connection of its own."""
        other = copy.copy(self)
        other.connection = self.connect()
        return other

    def restart(self) -> None:
        self.testdb("stop")
        self.start()

    def sql(self, statement: str) -> list[tuple[Any, ...]]:
        with self.connection.cursor() as cursor:
            cursor.execute(statement)
            return list(cursor.fetchall()) if cursor.description else []

    def reset_statements(self) -> None:
        if self.is_postgres:
            self.sql("CREATE EXTENSION IF NOT EXISTS pg_stat_statements; SELECT pg_stat_statements_reset()")
        else:
            self.sql("TRUNCATE performance_schema.events_statements_summary_by_digest")

    def status(self, name: str) -> int:
        return int(self.sql(f"SHOW GLOBAL STATUS LIKE '{name}'")[0][1])

    def load(self, table: str, path: Path, fields: str = "") -> None:
        if self.is_postgres:
            with self.connection.cursor() as cursor, path.open() as rows:
                cursor.copy_expert(f"COPY {table} FROM STDIN", rows)
        else:
            self.sql(f"LOAD DATA LOCAL INFILE '{path}' INTO TABLE {table} {fields}")

    def analyze(self, table: str, columns: list[str], buckets: int) -> None:
        """The server's own ANALYZE. `buckets` is for MySQL; MariaDB takes its most, and chooses its own sample."""
        names = ", ".join(columns)
        if self.is_postgres:
            self.sql(f"ANALYZE {table}")
        elif self.kind == "mysql":
            self.sql(f"ANALYZE TABLE {table} UPDATE HISTOGRAM ON {names} WITH {buckets} BUCKETS")
        else:
            self.sql(
                "SET STATEMENT analyze_sample_percentage = 0, histogram_size = 254, histogram_type = JSON_HB"
                f" FOR ANALYZE TABLE {table} PERSISTENT FOR COLUMNS ({names}) INDEXES ()"
            )
            self.sql("DELETE FROM mysql.table_stats")
            self.sql(f"FLUSH TABLES {table}")

    def cpu(self) -> float:
        """Seconds of CPU so far. PostgreSQL's ended backends count in clock ticks, through their parent."""
        total = process_cpu(self.pid)
        if self.is_postgres:
            fields = Path(f"/proc/{self.pid}/stat").read_text().rsplit(")", 1)[1].split()
            total += (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")
            for child in Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split():
                try:
                    total += process_cpu(int(child))
                except OSError:
                    pass  # it has just ended
        return total

    def cpu_of(self, work: Callable[[], object]) -> float:
        before = self.cpu()
        work()
        return self.cpu() - before

    def cpu_with_commands(self, work: Callable[[], object]) -> tuple[float, float]:
        """The server's CPU, and that of the commands that `work` runs, such as histkeeper's."""
        before = commands_cpu()
        return self.cpu_of(work), commands_cpu() - before

    def settle(self) -> None:
        """Waits until the server's background threads have gone quiet."""
        deadline = time.monotonic() + 120
        while self.cpu_of(lambda: time.sleep(0.5)) > 0.01 and time.monotonic() < deadline:
            pass

    def connection_cpu(self, own: bool) -> float:
        """Seconds of CPU so far of the thread or backend of this connection, or else of all other clients'."""
        same = "=" if own else "<>"
        if self.is_postgres:
            backends = self.sql(
                f"SELECT pid FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid {same} pg_backend_pid()"
            )
            return sum(process_cpu(pid) for (pid,) in backends)
        if self.kind == "mysql":
            threads = self.sql(
                f"SELECT thread_os_id FROM performance_schema.threads WHERE processlist_user = 'admin' AND processlist_id {same} CONNECTION_ID()"
            )
        else:
            threads = self.sql(
                f"SELECT tid FROM information_schema.processlist WHERE user = 'admin' AND id {same} CONNECTION_ID()"
            )
        return (
            sum(int(Path(f"/proc/{self.pid}/task/{thread}/schedstat").read_text().split()[0]) for (thread,) in threads)
            / 1e9
        )

    def expected_rows(self, table: str, where: str) -> float:
        """What the optimizer expects."""
        if self.is_postgres:
            return float(
                self.sql(f"EXPLAIN (FORMAT JSON) SELECT * FROM {table} WHERE {where}")[0][0][0]["Plan"]["Plan Rows"]
            )
        style = "FORMAT=TRADITIONAL" if self.kind == "mysql" else "EXTENDED"
        plan = self.sql(f"EXPLAIN {style} SELECT * FROM {table} WHERE {where}")[0]
        return float(plan[-3] or 0) * float(plan[-2] or 0) / 100


class Histkeeper:
    """The program with a store and a configuration of its own."""

    def __init__(self, config: dict[str, Any]) -> None:
        self.folder = tempfile.TemporaryDirectory()
        self.config = Path(self.folder.name) / "config.yaml"
        self.state = Path(self.folder.name) / "state.db"
        self.config.write_text(json.dumps({"state": str(self.state), **config}))
        self.peak_megabytes = 0.0

    def run(self, *arguments: str, check: bool = True) -> Any:
        """Runs a command, notes its peak memory, and returns its JSON."""
        peak = Path(self.folder.name) / "peak"
        command = ["/usr/bin/time", "-f%M", f"-o{peak}", PROGRAM, *arguments, "--json", "-c", str(self.config)]
        output = subprocess.run(
            command, check=check, stdout=subprocess.PIPE, stderr=None if check else subprocess.DEVNULL
        ).stdout
        self.peak_megabytes = int(peak.read_text().split()[-1]) / 1024
        return json.loads(output)

    def check(self) -> str:
        return subprocess.run([PROGRAM, "status", "--check", "-c", str(self.config)], stdout=subprocess.PIPE, text=True).stdout

    def read_store(self, query: str) -> list[Any]:
        with closing(sqlite3.connect(self.state)) as store:
            return store.execute(query).fetchall()

    def log(self) -> str:
        return (Path(self.folder.name) / "log").read_text()

    @contextmanager
    def daemon(self) -> Iterator[subprocess.Popen[bytes]]:
        with (Path(self.folder.name) / "log").open("ab") as log:
            with background([PROGRAM, "run", "-c", str(self.config)], log) as process:
                yield process


def wait_until(condition: Callable[[], bool], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("waited in vain")
        time.sleep(0.02)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def count_actions(port: int, action: str) -> int:
    """From a daemon's metrics; 0 while it does not answer yet."""
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", "/metrics")
    except ConnectionRefusedError:
        return 0
    lines = connection.getresponse().read().decode().splitlines()
    return sum(
        int(line.split()[-1])
        for line in lines
        if line.startswith("histkeeper_actions_total") and f'action="{action}"' in line
    )


def save_results(name: str, results: Any) -> None:
    folder = ROOT / "build" / "bench"
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{name}.json").write_text(json.dumps(results, indent=1))


def print_table(rows: Rows) -> None:
    """Prints Markdown."""
    headings = list(dict.fromkeys(key for row in rows for key in row))
    print("\n| " + " | ".join(headings) + " |\n|" + "---|" * len(headings))
    for row in rows:
        cells = (row.get(key, "") for key in headings)
        print(
            "| "
            + " | ".join(
                f"{c:,.0f}" if isinstance(c, float) and c >= 100 else f"{c:.3g}" if isinstance(c, float) else str(c)
                for c in cells
            )
            + " |",
            flush=True,
        )
