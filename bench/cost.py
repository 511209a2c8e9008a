"""What a refresh costs the server and histkeeper together, against the server's own ANALYZE in the same run."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from statistics import median
from typing import Callable

import numpy as np

from dataset import SHAPES, make_orders, write_rows
from servers import Histkeeper, Rows, Server, print_table, save_results

COLUMNS = ["customer", "status", "amount", "created_at", "public_id"]
FIELDS = "id, customer, status, amount, created_at"
APPENDED_SHARE = 0.01
WIDE_COLUMNS = 400
WIDE_ROWS = 1000


def load_orders(server: Server, path: Path) -> None:
    """The file's last field is left out, and the server fills `public_id`."""
    if server.is_postgres:
        server.sql(
            "CREATE TABLE orders (id bigint PRIMARY KEY, customer int, status varchar(16), amount numeric(10,2), created_at timestamp,"
            " reference text) WITH (autovacuum_enabled = off)"
        )
        server.load("orders", path)
        server.sql("ALTER TABLE orders DROP reference, ADD public_id char(36) DEFAULT gen_random_uuid()")
        server.sql("VACUUM orders")
        return
    server.sql(
        "CREATE TABLE orders (id BIGINT PRIMARY KEY, customer INT, status VARCHAR(16), amount DECIMAL(10,2), created_at DATETIME,"
        " public_id CHAR(36) DEFAULT (UUID()))"
    )
    server.load("orders", path, f"({FIELDS}, @reference)")
    server.sql("ANALYZE TABLE orders")


def append_orders(server: Server, rows: int) -> None:
    """The newest orders come again, as much later as they took to come."""
    last = server.sql("SELECT MAX(id) FROM orders")[0][0]
    first, newest = server.sql(f"SELECT MIN(created_at), MAX(created_at) FROM orders WHERE id > {last - rows}")[0]
    server.sql(
        f"INSERT INTO orders ({FIELDS}) SELECT id + {rows}, customer, status, amount,"
        f" created_at + INTERVAL '{int((newest - first).total_seconds()) + 1}' SECOND FROM orders WHERE id > {last - rows}"
    )
    if server.is_postgres:
        server.sql("SELECT pg_stat_force_next_flush()")


def timed(server: Server, histkeeper: Histkeeper, *arguments: str) -> tuple[float, float]:
    """The server's CPU and histkeeper's."""
    server.settle()
    return server.cpu_with_commands(lambda: histkeeper.run(*arguments))


def native_cpu(server: Server, analyze: Callable[[], None], rounds: int) -> float:
    server.settle()
    return median(server.cpu_of(analyze) for _ in range(rounds))


def row(server: Server, what: str, runs: list[tuple[float, float]], native: float) -> dict[str, object]:
    on_server, own = (median(times) for times in zip(*runs))
    return {
        "engine": server.kind,
        "refresh": what,
        "server_ms": 1000 * on_server,
        "histkeeper_ms": 1000 * own,
        "native_ms": 1000 * native,
        "server / native": on_server / native,
        "both / native": (on_server + own) / native,
    }


def measure_orders(server: Server, path: Path, rows: int, rounds: int) -> Rows:
    load_orders(server, path)
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url}}, "defaults": {"columns": COLUMNS}})
    histkeeper.run("once")  # creates the stats schema
    full = [timed(server, histkeeper, "once", "--force") for _ in range(rounds)]
    appends = []
    for _ in range(rounds):
        append_orders(server, int(rows * APPENDED_SHARE))
        appends.append(timed(server, histkeeper, "once"))
    history = histkeeper.run("history", f"{server.schema}.orders")["refreshes"]
    followed = sum(entry["method"] == "incremental" for entry in history)
    native = native_cpu(server, lambda: server.analyze("orders", COLUMNS, 256), rounds)
    server.sql("DROP TABLE orders")
    return [row(server, "full", full, native), row(server, f"append ({followed} of {rounds} followed)", appends, native)]


def measure_wide(server: Server, rounds: int) -> Rows:
    """Each round is the first refresh of another table."""
    columns = [f"c{i}" for i in range(WIDE_COLUMNS)]
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url}}})
    server.sql("CREATE TABLE first (id INT PRIMARY KEY, v INT)")
    histkeeper.run("once")  # creates the stats schema
    server.sql("DROP TABLE first")
    runs, natives = [], []
    for number in range(rounds):
        server.sql(f"CREATE TABLE wide{number} (id INT PRIMARY KEY, {', '.join(f'{name} INT' for name in columns)})")
        values = np.random.default_rng(number).integers(0, 250, (WIDE_ROWS, WIDE_COLUMNS)).tolist()
        server.sql(f"INSERT INTO wide{number} VALUES " + ", ".join(str((key, *fields)) for key, fields in enumerate(values)))
        server.sql(f"ANALYZE TABLE wide{number}")
        runs.append(timed(server, histkeeper, "once"))
        server.sql(f"ANALYZE TABLE wide{number} DROP HISTOGRAM ON {', '.join(columns)}")
        natives.append(native_cpu(server, lambda: server.analyze(f"wide{number}", columns, 256), 1))
        server.sql(f"DROP TABLE wide{number}")
    return [row(server, f"{WIDE_COLUMNS} columns", runs, median(natives))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=["mysql", "mariadb", "pg18"])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    orders = make_orders(arguments.rows, rng)
    results: Rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "orders.tsv"
        write_rows(path, orders, SHAPES["integer"].keys(orders, rng))
        for kind in arguments.engines:
            with Server(kind) as server:
                results += measure_orders(server, path, arguments.rows, arguments.rounds)
                if kind == "mysql":
                    results += measure_wide(server, min(arguments.rounds, 3))
    print_table(results)
    save_results("cost", results)


if __name__ == "__main__":
    main()
