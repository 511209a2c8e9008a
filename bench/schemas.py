"""Whole schemas of seeded columns, each column's estimates against the server's own ANALYZE and against no histogram."""

from __future__ import annotations

import argparse
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterator

import numpy as np

from columns import LAYOUTS, NULL, TYPES, Column, draw_column, for_postgres
from predicates import Predicate
from servers import PORTS, Histkeeper, Rows, Server, print_table, q_error, save_results

# Each has the key's columns, and SQL for them from the row's number @n, which they follow.
KEYS = {
    "integer": ("id BIGINT PRIMARY KEY", "id = @n"),
    "sparse": ("id BIGINT PRIMARY KEY", "id = @n * 1000 + @n * @n DIV 100"),
    "composite": ("item INT, sale INT, PRIMARY KEY (item, sale)", "item = @n DIV 160, sale = @n * 7 % 160000"),
    "uuid": ("id BINARY(16) PRIMARY KEY", "id = CONCAT(UNHEX(LPAD(HEX(@n * 1021), 8, '0')), UNHEX(LEFT(SHA2(@n, 256), 24)))"),
}
POSTGRES_KEYS = {
    "integer": ("id BIGINT PRIMARY KEY", "n"),
    "sparse": ("id BIGINT PRIMARY KEY", "n * 1000 + n * n / 100"),
    "composite": ("item INT, sale INT, PRIMARY KEY (item, sale)", "n / 160, n * 7 % 160000"),
    "uuid": ("id UUID PRIMARY KEY", "(LPAD(TO_HEX(n * 1021), 8, '0') || LEFT(MD5(n::text), 24))::uuid"),
}
FACT_ROWS = [3_000_000, 1_400_000, 700_000, 300_000, 150_000, 100_000]
OPTIONS = "--innodb-buffer-pool-size=2G --innodb-doublewrite=0"
POSTGRES_OPTIONS = "-c autovacuum=off -c max_parallel_workers_per_gather=0"
# A column counts as worse from this factor on.
WORSE = 1.5


@dataclass
class Table:
    name: str
    key: str
    columns: list[Column]


@dataclass
class Judged:
    """What is kept of a column once its table is loaded."""

    table: str
    name: str
    description: str
    text: bool
    predicates: list[Predicate]


def zoo(columns: int, rows: int, rng: np.random.Generator) -> Iterator[Table]:
    """Tables of ten columns, two of each layout, under each key in turn."""
    for number in range(columns // 10):
        drawn = [draw_column(f"c{i}", rows, LAYOUTS[i % len(LAYOUTS)], rng) for i in range(10)]
        yield Table(f"zoo{number}", list(KEYS)[number % len(KEYS)], drawn)


def star(rng: np.random.Generator) -> Iterator[Table]:
    """Facts are keyed by (item, sale), so one of their columns cycles with the item, and one stays with it."""
    for number, rows in enumerate(FACT_ROWS):
        drawn = [draw_column(f"c{i}", rows, "random", rng) for i in range(16)]
        drawn[0].values, drawn[0].layout = np.sort(drawn[0].values)[np.arange(rows) % 160 * (rows // 160)], "cycles"
        drawn[1].values, drawn[1].layout = drawn[1].values[np.arange(rows) // 160], "runs"
        yield Table(f"fact{number}", "composite", drawn)
    for number, rows in enumerate(np.geomspace(100, 200_000, 14).astype(int).tolist()):
        layouts = ["ascending", "cycles"] + ["random"] * 13
        yield Table(f"dim{number}", "integer", [draw_column(f"c{i}", rows, way, rng) for i, way in enumerate(layouts)])


def load_postgres(server: Server, table: Table, path: Path) -> None:
    key_ddl, key_values = POSTGRES_KEYS[table.key]
    ddl = ", ".join(f"{c.name} {for_postgres(TYPES[c.type].ddl)}" for c in table.columns)
    values = ", ".join(for_postgres(TYPES[c.type].expression).format(f"NULLIF({c.name}, {NULL})") for c in table.columns)
    server.sql(f"CREATE TABLE {table.name} ({key_ddl}, {ddl})")
    server.sql(f"CREATE TEMP TABLE drawn (n BIGINT, {', '.join(c.name + ' INT' for c in table.columns)})")
    server.load("drawn", path)
    # CONCAT skips a NULL here.
    values = re.sub(r"CONCAT\(('[^']*'),", r"(\1 ||", values)
    server.sql(f"INSERT INTO {table.name} SELECT {key_values}, {values} FROM drawn; DROP TABLE drawn")
    server.sql(f"VACUUM {table.name}")


def load(servers: list[Server], table: Table, path: Path) -> None:
    line = "\t".join(["%d"] * (len(table.columns) + 1)) + "\n"
    cells = np.column_stack([np.arange(len(table.columns[0].values)), *(column.values for column in table.columns)])
    with path.open("w") as out:
        for part in np.array_split(cells, len(cells) // 10_000 + 1):
            out.write((line * len(part)) % tuple(part.ravel().tolist()))
    key_ddl, key_values = KEYS[table.key]
    ddl = ", ".join(f"{c.name} {TYPES[c.type].ddl}" for c in table.columns)
    fields = ", ".join(f"@{c.name}" for c in table.columns)
    values = ", ".join(
        f"{c.name} = " + TYPES[c.type].expression.format(f"NULLIF(@{c.name} + 0, {NULL})") for c in table.columns
    )

    def load_one(server: Server) -> None:
        if server.is_postgres:
            load_postgres(server, table, path)
            return
        server.sql(f"CREATE TABLE {table.name} ({key_ddl}, {ddl})")
        server.load(table.name, path, f"(@n, {fields}) SET {key_values}, {values}")
        server.sql(f"ANALYZE TABLE {table.name}")

    with ThreadPoolExecutor() as pool:
        list(pool.map(load_one, servers))


def load_all(servers: list[Server], tables: Iterator[Table], rng: np.random.Generator) -> list[Judged]:
    judged = []
    with tempfile.TemporaryDirectory() as folder:
        for table in tables:
            load(servers, table, Path(folder) / "rows.tsv")
            for c in table.columns:
                description = f"{table.key} key; {c.type}, {c.distribution}, {c.layout}, up to {c.distinct} values"
                judged.append(Judged(table.name, c.name, description, "CHAR" in TYPES[c.type].ddl, c.predicates(rng)))
    return judged


def names_by_table(judged: list[Judged]) -> dict[str, str]:
    return {table: ", ".join(c.name for c in judged if c.table == table) for table in {c.table for c in judged}}


def analyze_natively(server: Server, judged: list[Judged]) -> None:
    for table, names in names_by_table(judged).items():
        server.analyze(table, names.split(", "), 256)


def drop_histograms(server: Server, judged: list[Judged]) -> None:
    for table, names in names_by_table(judged).items():
        if server.is_postgres:
            server.sql(f"DELETE FROM pg_statistic WHERE starelid = '{table}'::regclass")
        elif server.kind == "mysql":
            server.sql(f"ANALYZE TABLE {table} DROP HISTOGRAM ON {names}")
        else:
            server.sql(f"DELETE FROM mysql.column_stats WHERE table_name = '{table}'")
            server.sql(f"FLUSH TABLES {table}")


def errors_of(server: Server, column: Judged) -> list[float]:
    total = server.expected_rows(column.table, "TRUE")
    return [q_error(server.expected_rows(column.table, p.sql) / total, p.share) for p in column.predicates]


def compare(server: Server, judged: list[Judged], policy: dict[str, object]) -> tuple[Rows, Rows]:
    """Returns a summary of each way, and the columns that histkeeper estimates worse."""
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url}}, "defaults": {"exclude_columns": ["id", "item", "sale"], **policy}})
    ways: dict[str, Callable[[], object]] = {
        "none": lambda: None,
        "native": lambda: analyze_natively(server, judged),
        "histkeeper": lambda: histkeeper.run("once"),
    }
    summary: Rows = []
    worst = {}
    for way, refresh in ways.items():
        drop_histograms(server, judged)
        server.settle()
        on_server, own = server.cpu_with_commands(refresh)
        errors = [errors_of(server, column) for column in judged]
        worst[way] = [max(column_errors) for column_errors in errors]
        summary.append(
            {"engine": server.kind, "way": way, "cpu_ms": 1000 * (on_server + own), "server_ms": 1000 * on_server}
            | {"q95": float(np.percentile(np.concatenate(errors), 95))}
            | {"q95 without text": float(np.percentile([e for c, es in zip(judged, errors) if not c.text for e in es], 95))}
            | {"median of columns' worst": float(np.median(worst[way]))}
        )
    found = list(zip(judged, worst["histkeeper"], worst["native"], worst["none"]))
    worse: Rows = [
        {"engine": server.kind, "column": f"{column.table}.{column.name}", "kind": column.description}
        | {"histkeeper": ours, "native": native, "none": none}
        for column, ours, native, none in found
        if ours > WORSE * min(native, none)
    ]
    better = sum(native > WORSE * ours for _, ours, native, _ in found)
    summary[-1] |= {"columns": len(judged), "worse": len(worse), "better than native": better}
    return summary, worse


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("schema", choices=["zoo", "star"])
    parser.add_argument("--engines", nargs="+", default=["mysql", "mariadb", "pg18"], choices=list(PORTS))
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--columns", type=int, default=200, help="of the zoo")
    parser.add_argument("--rows", type=int, default=200_000, help="of the zoo's tables")
    parser.add_argument("--no-scans", action="store_true", help="also treat the tables as beyond max_scan_mb")
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    tables = star(rng) if arguments.schema == "star" else zoo(arguments.columns, arguments.rows, rng)
    policies: list[dict[str, object]] = [{}, {"max_scan_mb": 0}] if arguments.no_scans else [{}]
    results = []
    with ExitStack() as stack:
        servers = [
            stack.enter_context(Server(kind, POSTGRES_OPTIONS if kind.startswith("pg") else OPTIONS))
            for kind in arguments.engines
        ]
        judged = load_all(servers, tables, rng)
        for policy in policies:
            for server in servers:
                summary, worse = compare(server, judged, policy)
                print(f"\npolicy: {policy}")
                print_table(summary)
                print_table(worse)
                results.append({"policy": policy, "summary": summary, "worse": worse})
    save_results(arguments.schema, results)


if __name__ == "__main__":
    main()
