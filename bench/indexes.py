"""Rows per key over a zoo of index prefixes: what the optimizer has from InnoDB, and after a refresh, against a count."""

from __future__ import annotations

import argparse
import re
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from columns import NULL, arrange
from dataset import Array
from schemas import OPTIONS
from servers import STATEMENT_OPTIONS, Histkeeper, Rows, Server, print_table, save_results

FAR_OFF = 4
KINDS = ["uniform", "long-tailed", "few heavy, many single", "clustered", "mostly NULL", "few values"]
# Each has the columns, of which `wide` makes for a deep tree. Every fourth table is partitioned.
INDEXES = ["c0, wide", "c1", "c2, c3", "c3 DESC, c4", "wide(7), c5", "c4, c5, wide", "c5, c0"]


@dataclass
class Prefix:
    table: str
    index: str
    parts: list[str]
    kind: str
    with_nulls: float  # rows per key, if NULL is one
    of_values: float


def draw(kind: str, rows: int, rng: np.random.Generator) -> Array:
    values = int(np.exp(rng.uniform(np.log(3), np.log(20 if kind == "few values" else rows))))
    drawn: Array = rng.integers(0, values, rows)
    odd = rng.random(rows)
    if kind == "long-tailed":
        drawn = np.exp(odd * np.log(values + 1)).astype(np.int64)
    if kind == "few heavy, many single":
        drawn = np.where(odd < np.exp(rng.uniform(np.log(0.002), np.log(0.3))), 10 + rng.permutation(rows), drawn % 10)
    if kind == "mostly NULL":
        drawn[odd < rng.uniform(0.8, 0.999)] = NULL
    return arrange(drawn, str(rng.choice(["ascending", "runs"])) if kind == "clustered" else "random", rng)


def count_prefixes(table: str, columns: dict[str, Array], kinds: dict[str, str]) -> list[Prefix]:
    prefixes = []
    for number, definition in enumerate(INDEXES):
        parts = [part.removesuffix(" DESC") for part in definition.split(", ")]
        for length in range(1, len(parts) + 1):
            keys = np.column_stack([columns[part] for part in parts[:length]])
            values = keys[(keys != NULL).all(axis=1)]
            with_nulls = len(keys) / len(np.unique(keys, axis=0))
            of_values = len(values) / len(np.unique(values, axis=0)) if len(values) else 1
            kind = " + ".join(kinds[part] for part in parts[:length])
            prefixes.append(Prefix(table, f"k{number}", parts[:length], kind, with_nulls, of_values))
    return prefixes


def load_table(servers: list[Server], number: int, rows: int, rng: np.random.Generator) -> list[Prefix]:
    table = f"keyed{number}"
    kinds = {f"c{i}": str(kind) for i, kind in enumerate(rng.permutation(KINDS))}
    columns = {name: draw(kind, rows, rng) for name, kind in kinds.items()}
    columns["wide"] = rng.permutation(rows) * int(rng.integers(1, 30))
    definitions = ", ".join([f"{name} INT" for name in kinds] + [f"KEY k{i} ({parts})" for i, parts in enumerate(INDEXES)])
    partitions = " PARTITION BY HASH (id) PARTITIONS 8" if number % 4 == 3 else ""
    assignments = ", ".join(f"{name} = NULLIF(@{name} + 0, {NULL})" for name in kinds)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.tsv"
        np.savetxt(path, np.column_stack([np.arange(rows), *columns.values()]), "%d", "\t")
        for server in servers:
            server.sql(f"CREATE TABLE {table} (id INT PRIMARY KEY, wide VARCHAR(200), {definitions}){partitions}")
            fields = ", ".join(f"@{name}" for name in columns)
            server.load(table, path, f"(id, {fields}) SET {assignments}, wide = RPAD(LPAD(@wide, 9, '0'), 150, 'x')")
            server.sql(f"ANALYZE TABLE {table}")
    columns["wide(7)"] = columns["wide"] // 100
    return count_prefixes(table, columns, kinds | {"wide": "wide", "wide(7)": "cut"})


def believed(server: Server, prefix: Prefix) -> float:
    """The rows that EXPLAIN expects for each lookup of a join."""
    names = [part.removesuffix("(7)") for part in prefix.parts]
    on = " AND ".join(f"t.{name} = o.{name}" for name in names)
    join = f"{prefix.table} o STRAIGHT_JOIN {prefix.table} t FORCE INDEX ({prefix.index}) ON {on}"
    # For two outer rows, no scan with a join buffer comes cheaper than the lookups.
    query = f"SELECT t.id FROM {join} WHERE o.id BETWEEN 1 AND 2"
    if server.kind == "mariadb":
        return max(1.0, float(server.sql(f"EXPLAIN EXTENDED {query}")[1][-3]))
    # MySQL plans with fractions of a row, which only this format shows.
    plan = str(server.sql(f"EXPLAIN FORMAT=TREE {query}"))
    return max(1.0, float(re.findall(r"lookup on t using .*? rows=([\d.e+]+)\)", plan)[0]))


def factor(one: float, other: float) -> float:
    return max(one, other) / min(one, other)


def error(prefix: Prefix, figure: float) -> float:
    """No one figure suits both lookups of values and of NULL, so any between those two is true."""
    low, high = sorted((prefix.of_values, prefix.with_nulls))
    return factor(figure, min(max(figure, low), high))


def summarize(server: Server, way: str, prefixes: list[Prefix], figures: list[float]) -> dict[str, object]:
    errors = [error(prefix, figure) for prefix, figure in zip(prefixes, figures)]
    return {
        "engine": server.kind,
        "figures": way,
        "prefixes": len(prefixes),
        "off by over 4x": sum(each > FAR_OFF for each in errors),
        "worst": max(errors),
        "for a join alone": sum(factor(figure, prefix.of_values) > FAR_OFF for prefix, figure in zip(prefixes, figures)),
    }


def compare(server: Server, prefixes: list[Prefix]) -> tuple[Rows, Rows]:
    """Returns a summary, and the prefixes that are still far off."""
    histkeeper = Histkeeper({"servers": {"bench": {"url": server.url}}})
    server.settle()
    before = [believed(server, prefix) for prefix in prefixes]
    cpu = server.cpu_of(lambda: histkeeper.run("once"))
    after = [believed(server, prefix) for prefix in prefixes]
    reports = {
        (table["table"], report["index"], report["prefix_length"]): report
        for table in histkeeper.run("status")["tables"]
        for report in table["indexes"]
    }
    measured = [reports[prefix.table, prefix.index, len(prefix.parts)] for prefix in prefixes]
    missed = sum(
        not report["rows_per_key_low"] / 1.001 <= prefix.with_nulls <= report["rows_per_key_high"] * 1.001
        for prefix, report in zip(prefixes, measured)
    )
    summary = [
        summarize(server, "InnoDB's", prefixes, before),
        summarize(server, "after a refresh", prefixes, after) | {"outside the bounds": missed, "cpu_ms": 1000 * cpu},
    ]
    left: Rows = [
        {"engine": server.kind, "prefix": f"{prefix.table} ({', '.join(prefix.parts)})", "kind": prefix.kind}
        | {"true": prefix.with_nulls, "InnoDB": old, "now": new, "measured": report["rows_per_key"], "verdict": report["verdict"]}
        for prefix, old, new, report in zip(prefixes, before, after, measured)
        if error(prefix, new) > FAR_OFF
    ]
    return summary, left


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--tables", type=int, default=8)
    parser.add_argument("--rows", type=int, default=200_000)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    with Server("mysql", OPTIONS) as mysql, Server("mariadb", f"{OPTIONS} {STATEMENT_OPTIONS['mariadb']}") as mariadb:
        prefixes = [each for n in range(arguments.tables) for each in load_table([mysql, mariadb], n, arguments.rows, rng)]
        results = [compare(server, prefixes) for server in (mysql, mariadb)]
    print_table([row for summary, _ in results for row in summary])
    print_table([row for _, left in results for row in left])
    save_results("indexes", results)


if __name__ == "__main__":
    main()
