"""histkeeper's sampler against the server's own ANALYZE: accuracy, CPU of both, pages read cold, and memory."""

from __future__ import annotations

import argparse
import json
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any, Callable

import numpy as np

from dataset import COLUMNS, COLUMNS_DDL, SHAPES, Shape, make_orders, write_rows
from plots import plot_sampler
from predicates import CLASSES, Predicate, make_predicates
from servers import Histkeeper, Server, print_table, q_error, save_results

# A restart must leave the buffer pool empty.
OPTIONS = "--innodb-buffer-pool-load-at-startup=0 --innodb-buffer-pool-dump-at-shutdown=0 --innodb-doublewrite=0"
UUID_COLUMN = "public_id"


@dataclass
class Measurements:
    errors: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    distinct: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    cpu: list[float] = field(default_factory=list)
    cold_cpu: float = 0
    cold_pages: int = 0


def distinct_values(server: Server, column: str, rows: int) -> float:
    """What the optimizer has."""
    where = f"table_name = 'orders' AND column_name = '{column}'"
    if server.kind == "mariadb":
        return rows / float(server.sql(f"SELECT avg_frequency FROM mysql.column_stats WHERE {where}")[0][0])
    buckets = json.loads(server.sql(f"SELECT histogram FROM information_schema.column_statistics WHERE {where}")[0][0])[
        "buckets"
    ]
    return float(sum(bucket[3] if len(bucket) == 4 else 1 for bucket in buckets))


def load(server: Server, shape: Shape, path: Path, with_uuid: bool) -> None:
    uuid = f", {UUID_COLUMN} CHAR(36) DEFAULT (UUID())" if with_uuid else ""
    server.sql("DROP TABLE IF EXISTS orders")
    server.sql(f"CREATE TABLE orders ({shape.ddl}, {COLUMNS_DDL}{uuid}) {shape.options}")
    server.load("orders", path, f"({shape.load_fields}, {', '.join(COLUMNS)}) {shape.load_set}")
    server.sql("ANALYZE TABLE orders")
    server.sql("SET GLOBAL innodb_max_dirty_pages_pct = 0")


def measure(
    server: Server, columns: list[str], predicates: list[Predicate], truth: dict[str, int], rows: int, rounds: int
) -> dict[str, Any]:
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url}}, "defaults": {"columns": columns}})
    ways: dict[str, Callable[[], object]] = {
        "native": lambda: server.analyze("orders", columns, 1024),
        "ours": lambda: histkeeper.run("once", "--force"),
    }
    found = {way: Measurements() for way in ways}
    ways["ours"]()  # creates the stats schema
    for way, refresh in ways.items():
        server.restart()
        server.sql("SELECT 1 FROM orders LIMIT 1")
        server.settle()
        pages = server.status("Innodb_pages_read")
        found[way].cold_cpu = sum(server.cpu_with_commands(refresh))
        found[way].cold_pages = server.status("Innodb_pages_read") - pages
    server.sql("SELECT SUM(customer) FROM orders")
    server.settle()
    for _ in range(rounds):
        for way, refresh in ways.items():
            # Ours would otherwise also record and publish the native histograms that it is about to replace.
            if way == "ours":
                refresh()
            found[way].cpu.append(sum(server.cpu_with_commands(refresh)))
            total = server.expected_rows("orders", "TRUE")
            for predicate in predicates:
                found[way].errors[predicate.kind].append(
                    q_error(server.expected_rows("orders", predicate.sql) / total, predicate.share)
                )
            for column, count in truth.items():
                found[way].distinct[column].append(distinct_values(server, column, rows) / count)
    # The history also lists what was done about the index statistics.
    history = histkeeper.run("history", "app.orders")["refreshes"]
    result: dict[str, Any] = {"method": next(entry["method"] for entry in history if entry["reason"].startswith("forced"))}
    ways["ours"]()
    result["megabytes"] = histkeeper.peak_megabytes
    for way, measured in found.items():
        result[way] = {
            "q95": float(np.percentile(np.concatenate(list(measured.errors.values())), 95)),
            "classes": {kind: float(np.percentile(measured.errors[kind], 95)) for kind in CLASSES},
            "distinct": {column: median(ratios) for column, ratios in measured.distinct.items()},
            "cpu_ms": 1000 * median(measured.cpu),
            "cold_cpu_ms": 1000 * measured.cold_cpu,
            "cold_pages": measured.cold_pages,
        }
    return result


def wide_table_megabytes(server: Server) -> float:
    """Peak memory for 200 columns, half of them text."""
    server.sql("DROP TABLE IF EXISTS orders, wide")
    server.sql(
        f"CREATE TABLE wide (id INT PRIMARY KEY, {', '.join(f'n{i} BIGINT, t{i} VARCHAR(32) CHARSET ascii' for i in range(100))})"
    )
    rng = np.random.default_rng(1)
    with tempfile.NamedTemporaryFile("w") as out:
        for key in range(100_000):
            print(key, *(f"{n}\t{n:032x}" for n in rng.integers(0, 2**62, 100).tolist()), sep="\t", file=out)
        out.flush()
        server.load("wide", Path(out.name))
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url}}})
    histkeeper.run("once", "--force")
    server.sql("DROP TABLE wide")
    return histkeeper.peak_megabytes


def report(results: list[dict[str, Any]]) -> None:
    def both(result: dict[str, Any], value: Callable[[dict[str, Any]], Any], style: str) -> str:
        return f"{value(result['ours']):{style}} / {value(result['native']):{style}}"

    print("\nEach cell is histkeeper / native.")
    figures = {"q95": ".2f", "cpu_ms": ",.0f", "cold_cpu_ms": ",.0f", "cold_pages": ",.0f"}
    names = ["engine", "shape", "rows"]
    print_table(
        [
            {k: r[k] for k in [*names, "method", "megabytes"]}
            | {k: both(r, lambda m: m[k], s) for k, s in figures.items()}
            for r in results
        ]
    )
    print_table(
        [
            {k: r[k] for k in names}
            | {k: both(r, lambda m: m["classes"][k], ".2f") for k in CLASSES}
            | {f"distinct {k}": both(r, lambda m: m["distinct"][k], ".2f") for k in r["ours"]["distinct"]}
            for r in results
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--uuid-column", action="store_true", help="add a text column that UUID() fills")
    arguments = parser.parse_args()
    columns = [*COLUMNS, UUID_COLUMN] if arguments.uuid_column else COLUMNS
    results = []
    with Server("mysql", OPTIONS) as mysql, Server(
        "mariadb", OPTIONS
    ) as mariadb, tempfile.TemporaryDirectory() as folder:
        for rows in arguments.rows:
            orders = make_orders(rows, np.random.default_rng(1))
            predicates = make_predicates(orders, np.random.default_rng(2))
            truth = {column: len(np.unique(getattr(orders, column))) for column in ("reference", "created_at", "customer")}
            for name in arguments.shapes:
                path = Path(folder) / "orders.tsv"
                write_rows(path, orders, SHAPES[name].keys(orders, np.random.default_rng(3)))
                with ThreadPoolExecutor() as pool:
                    list(pool.map(lambda server: load(server, SHAPES[name], path, arguments.uuid_column), (mysql, mariadb)))
                for server in (mysql, mariadb):
                    results.append(
                        {"engine": server.kind, "shape": name, "rows": rows}
                        | measure(server, columns, predicates, truth, rows, arguments.rounds)
                    )
                    print(json.dumps(results[-1]), flush=True)
        print(f"\n200 columns: {wide_table_megabytes(mysql):.0f} MB")
    save_results("sampler", results)
    report(results)
    plot_sampler(results)


if __name__ == "__main__":
    main()
