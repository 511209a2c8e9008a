"""Seeded joins over the star schema: without histograms, with the server's own, and with histkeeper's in three ways."""

from __future__ import annotations

import argparse
import tempfile
import time
from pathlib import Path
from statistics import geometric_mean
from typing import Callable, Iterator

import numpy as np
import psycopg2
import pymysql

from columns import Column
from plots import plot_queries
from schemas import OPTIONS, POSTGRES_OPTIONS, Judged, Table, analyze_natively, drop_histograms, load_all, star
from servers import PORTS, STATEMENT_OPTIONS, Histkeeper, Rows, Server, print_table, save_results

JOINED = {"dim2": 321, "dim4": 1036, "dim6": 3338, "dim8": 10_750, "dim10": 34_614}
LIMIT_SECONDS = 10
# A query counts as slower or faster from this factor on, and from this many seconds.
CHANGED, LEAST_CHANGE = 1.5, 0.001
# The guard has settled when this many rounds of the queries have brought no experiment.
QUIET_ROUNDS, MOST_ROUNDS = 4, 60


def joinable_star(rng: np.random.Generator) -> Iterator[Table]:
    """Each fact refers to five dimensions, and those get three columns that say the same."""
    for table in star(rng):
        rows = len(table.columns[0].values)
        for dimension, size in JOINED.items() if table.name.startswith("fact") else []:
            table.columns.append(Column(f"{dimension}_id", "int", "uniform", "random", size, rng.integers(0, size, rows)))
        if table.name in JOINED:
            alike = rng.integers(0, 100, rows)
            table.columns += [Column(f"alike{i}", "int", "uniform", "random", 100, alike) for i in range(3)]
        yield table


def make_queries(count: int, judged: list[Judged], rng: np.random.Generator) -> list[str]:
    def condition(table: str, least: float, most: float) -> str:
        fitting = [p.sql for c in judged if c.table == table and c.name.startswith("c") for p in c.predicates if least <= p.share <= most]
        return f"{table}.{rng.choice(fitting)}"

    queries = []
    for number in range(count):
        fact = f"fact{number % 6}"
        dimensions = rng.choice(list(JOINED), rng.integers(2, 4), replace=False).tolist()
        conditions = [condition(dimensions[0], 0.002, 0.02), *(condition(other, 0.1, 0.9) for other in dimensions[1:])]
        if number % 4 == 3:
            conditions[1] = " AND ".join(f"{dimensions[1]}.alike{i} < {rng.integers(10, 16)}" for i in range(3))
        if number % 5 == 4:
            conditions.append(condition(fact, 0.01, 0.5))
        joins = " ".join(f"JOIN {each} ON {each}.id = {fact}.{each}_id" for each in rng.permutation(dimensions))
        queries.append(f"SELECT COUNT({fact}.c2) FROM {fact} {joins} WHERE {' AND '.join(conditions)}")
    return queries


def run(server: Server, query: str) -> None:
    try:
        server.sql(query)
    except (psycopg2.errors.QueryCanceled, pymysql.err.OperationalError) as error:
        if not server.is_postgres and error.args[0] not in (1969, 3024):
            raise


def time_queries(server: Server, queries: list[str]) -> list[float]:
    """The server's CPU for each, as the least of two runs, and of more for a quick one."""
    if server.is_postgres:
        clock = Path(f"/proc/{server.sql('SELECT pg_backend_pid()')[0][0]}/schedstat")
    else:
        thread = "SELECT thread_os_id FROM performance_schema.threads WHERE processlist_id = CONNECTION_ID()"
        clock = Path(f"/proc/{server.pid}/task/{server.sql(thread)[0][0]}/schedstat")

    def once(query: str) -> float:
        before = int(clock.read_text().split()[0])
        run(server, query)
        time.sleep(0.001)  # the clock of a running thread lags
        return (int(clock.read_text().split()[0]) - before) / 1e9

    times = []
    for query in queries:
        runs = [once(query), once(query)]
        while sum(runs) < 0.3 and len(runs) < 8:
            runs.append(once(query))
        times.append(min(runs))
    return times


def settle_guard(server: Server, histkeeper: Histkeeper, queries: list[str]) -> dict[str, object]:
    server.reset_statements()
    for query in queries * 2:
        run(server, query)
    histkeeper.run("once")
    with histkeeper.daemon():
        rounds = quiet = 0
        while quiet < QUIET_ROUNDS and rounds < MOST_ROUNDS:
            for query in queries:
                run(server, query)
            time.sleep(1)
            effects = [impact["effect"] for impact in histkeeper.run("impact")["servers"][0]["statements"]]
            rounds, quiet = rounds + 1, 0 if "testing" in effects else quiet + 1
    print(*(line for line in histkeeper.log().splitlines() if "statement" in line), sep="\n")
    return {"notes": f"{rounds - quiet} rounds; " + ", ".join(f"{effects.count(e)} {e}" for e in sorted(set(effects)))}


def compare(server: Server, judged: list[Judged], queries: list[str], workload: Path) -> Rows:
    def keeper() -> Histkeeper:
        return Histkeeper({"poll_interval": "1s", "servers": {"bench": {"url": server.url, "publish": False}}})

    def unguarded() -> None:
        keeper().run("once")

    def trial() -> dict[str, object]:
        started = time.monotonic()
        report = keeper().run("trial", "--workload", str(workload), "--apply")
        return {"notes": f"{time.monotonic() - started:.0f} s; {len(report['left_out'])} left out, {len(report['chosen'])} installed"}

    # The server's ANALYZE may also draw new index statistics, so it comes first and all ways share them.
    ways: dict[str, Callable[[], dict[str, object] | None]] = {
        "native": lambda: analyze_natively(server, judged),
        "none": lambda: None,
        "unguarded": unguarded,
        "trial": trial,
        "guard": lambda: settle_guard(server, keeper(), queries),
    }
    measured = {}
    for way, prepare in ways.items():
        drop_histograms(server, judged)
        measured[way] = (prepare() or {}, time_queries(server, queries))
    results: Rows = []
    for way, (notes, times) in measured.items():
        pairs = list(zip(times, measured["none"][1]))
        results.append(
            {"engine": server.kind, "way": way, "total, s": sum(times), "geometric mean": geometric_mean(a / b for a, b in pairs)}
            | {"faster": sum(b > CHANGED * a and b > a + LEAST_CHANGE for a, b in pairs)}
            | {"slower": sum(a > CHANGED * b and a > b + LEAST_CHANGE for a, b in pairs)}
            | {"worst": max(a / b for a, b in pairs), "times": times}
            | notes
        )
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=["mysql", "mariadb", "pg18"], choices=list(PORTS))
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--queries", type=int, default=48)
    arguments = parser.parse_args()
    results: Rows = []
    for kind in arguments.engines:
        rng = np.random.default_rng(arguments.seed)
        options = POSTGRES_OPTIONS if kind.startswith("pg") else OPTIONS
        with Server(kind, f"{options} {STATEMENT_OPTIONS[kind]}") as server, tempfile.TemporaryDirectory() as folder:
            judged = load_all([server], joinable_star(rng), rng)
            for fact in sorted({c.table for c in judged if c.table.startswith("fact")}):
                for dimension in JOINED:
                    server.sql(f"CREATE INDEX {fact}_{dimension} ON {fact} ({dimension}_id)")
                server.sql(f"VACUUM {fact}" if server.is_postgres else f"ANALYZE TABLE {fact}")
            limits = {"mysql": f"max_execution_time = {LIMIT_SECONDS}000", "mariadb": f"max_statement_time = {LIMIT_SECONDS}"}
            server.sql("SET " + limits.get(kind, f"statement_timeout = '{LIMIT_SECONDS}s'"))
            queries = make_queries(arguments.queries, judged, rng)
            workload = Path(folder) / "queries.sql"
            workload.write_text(";\n".join(queries))
            compared = compare(server, judged, queries, workload)
        print_table([{key: value for key, value in row.items() if key != "times"} for row in compared])
        save_results(f"queries-{kind}", compared)
        results += compared
    plot_queries(results)


if __name__ == "__main__":
    main()
