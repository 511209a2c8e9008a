"""Plants slow queries, and sees whether `diagnose` names their causes and cures them."""

from __future__ import annotations

import argparse
import itertools
import re
import time
from random import Random
from typing import Any

from servers import PORTS, Histkeeper, Rows, Server, print_table, save_results
from slow_queries import INNOCENT, PLANTED, Family, Planter, SlowQuery

# A planted query counts only if a plan that is forced by hand does this many times less work.
LEAST_GAP = 3
STEP_SETTINGS = ["enable_nestloop", "enable_hashjoin", "enable_indexscan", "enable_seqscan"]
GENERIC = "SET plan_cache_mode = force_generic_plan"


def script_of(server: Server, sql: str, parameters: list[str]) -> list[str]:
    if not parameters:
        return [sql]
    if server.is_postgres:
        return [f"PREPARE slow AS {sql}", f"EXECUTE slow ({', '.join(parameters)})"]
    variables = [f"@p{i}" for i in range(len(parameters))]
    return [*(f"SET {name} = {value}" for name, value in zip(variables, parameters)), f"PREPARE slow FROM '{sql}'", f"EXECUTE slow USING {', '.join(variables)}"]


def work_of(server: Server, script: list[str]) -> float:
    """Rows read, or blocks, by the last statement, in a new session."""
    connection = server.connect()
    try:
        cursor = connection.cursor()
        for statement in script[:-1]:
            cursor.execute(statement)
        if server.is_postgres:
            cursor.execute("EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) " + script[-1])
            plan = cursor.fetchone()[0][0]["Plan"]
            return float(plan["Shared Hit Blocks"] + plan["Shared Read Blocks"] + plan["Temp Read Blocks"])
        cursor.execute("FLUSH STATUS")
        cursor.execute(script[-1])
        cursor.execute("SHOW SESSION STATUS LIKE 'Handler_read%'")
        return float(sum(int(value) for _, value in cursor.fetchall()))
    finally:
        connection.close()


def least_forced_work(server: Server, query: SlowQuery) -> float:
    def with_values(sql: str) -> str:
        return re.sub(r"\?|\$1", query.parameters[0], sql) if query.parameters else sql

    if not server.is_postgres:
        return min(work_of(server, [with_values(sql)]) for sql in query.forced)
    choices = [choice for size in (0, 1, 2) for choice in itertools.combinations(STEP_SETTINGS, size)]
    return min(work_of(server, ["SET jit = off", *(f"SET {name} = off" for name in choice), with_values(query.sql)]) for choice in choices)


def as_application(server: Server, query: SlowQuery, cure: dict[str, Any] | None = None) -> list[str]:
    """The script of an application that follows what the cure asks of it, and whose earlier calls have made a plan generic."""
    sql, parameters, settings = query.sql, query.parameters, []
    is_generic = query.cause == "generic_plan"
    for part in cure["parts"] if cure else []:
        is_generic = is_generic and part["means"] != "role_setting"
        if hint := re.fullmatch(r"the hint (.*) on (\w+)", part["text"]):
            sql = re.sub(rf"((?:FROM|JOIN|,) (?:\w+ )?{hint[2]})\b(?!\.)", rf"\1 {hint[1]}", sql, count=1)
        elif part["means"] == "statement_setting" and " = " in part["text"]:
            settings.append("SET " + part["text"])
        elif part["means"] == "statement_setting":
            sql, parameters = sql.replace("?", parameters[0]), []
    return [*([GENERIC] if is_generic else []), *settings, *script_of(server, sql, parameters)]


def plant(server: Server, family: Family, seed: str) -> SlowQuery:
    if server.is_postgres:
        server.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public; ALTER ROLE admin RESET ALL")
        return family(Planter(server, Random(seed)))
    for statement in ("DROP DATABASE app", "CREATE DATABASE app", "USE app"):
        server.sql(statement)
    # The load would have InnoDB count anew some seconds later, over what was planted.
    server.sql("SET GLOBAL innodb_stats_auto_recalc = OFF")
    query = family(Planter(server, Random(seed)))
    server.sql("SET GLOBAL innodb_stats_auto_recalc = ON")
    return query


def examine(server: Server, family: Family, seed: str) -> dict[str, Any] | None:
    query = plant(server, family, seed)
    before = work_of(server, as_application(server, query))
    best = least_forced_work(server, query) if query.cause else before
    if query.cause and before < LEAST_GAP * best:
        print(f"{server.kind} {family.__name__}: not slow ({before:,.0f} against {best:,.0f}), and left out", flush=True)
        return None
    keeper = Histkeeper({"servers": {"main": {"url": server.url, "exclude": ["numbers.*"]}}})
    started = time.monotonic()
    found = keeper.run("diagnose", "--apply", "--query", "; ".join(script_of(server, query.sql, query.parameters)), check=False)["queries"][0]
    own_seconds = time.monotonic() - started - (found["query_ms"] + found["install_ms"]) / 1000
    cure = next((cure for cure in found["cures"] if cure["outcome"] == "proven"), None)
    for statement in cure["sql"].splitlines() if cure else []:
        if not statement.startswith("SET "):
            server.sql(statement)
    lasting = work_of(server, as_application(server, query, cure and {"parts": [part for part in cure["parts"] if part["means"] == "role_setting"]}))
    after = work_of(server, as_application(server, query, cure))
    result = {
        "engine": server.kind, "query": family.__name__, "planted": query.cause or "", "named": found["cause"] or found["verdict"],
        "cure": "+".join(dict.fromkeys(part["means"] for part in cure["parts"])) if cure else "",
        "before": before, "best": best, "lasting": lasting, "after": after, "promised": cure["after"]["work"] if cure else before, "seconds": own_seconds,
        "installing": found["install_ms"] / 1000,
    }
    print(" ".join(f"{value:,.1f}" if isinstance(value, float) else str(value) for value in result.values()), flush=True)
    return {**result, "report": found}


def examine_all(kind: str, seed: int, draws: int, only: str) -> Rows:
    with Server(kind) as server:
        server.sql("CREATE SCHEMA numbers")
        server.sql("CREATE TABLE numbers.numbers (n bigint PRIMARY KEY)")
        server.sql("INSERT INTO numbers.numbers VALUES " + ", ".join(f"({n})" for n in range(1, 220_000)))
        jobs = [(family, f"{seed} {kind} {family.__name__} {draw}") for draw in range(draws) for family in PLANTED[kind]]
        results = [result for family, name in jobs if re.search(only, family.__name__) and (result := examine(server, family, name))]
        innocent = itertools.cycle(Random(f"{seed} {kind}").sample(INNOCENT, len(INNOCENT)))
        for number, family in zip(range(len(INNOCENT) if only else -(-len(results) // 3)), innocent):
            if re.search(only, family.__name__) and (result := examine(server, family, f"{seed} {kind} innocent {number}")):
                results.append(result)
        return results


def summary(name: str, results: Rows) -> dict[str, Any]:
    planted = [result for result in results if result["planted"]]
    innocent = [result for result in results if not result["planted"]]

    def share(count: int, of: Rows) -> str:
        return f"{count} of {len(of)}"

    return {
        "engine": name,
        "cause named first": share(sum(result["named"] == result["planted"] for result in planted), planted),
        "within 2x": share(sum(result["after"] <= 2 * result["best"] for result in planted), planted),
        "without the application's help": share(sum(result["lasting"] <= 2 * result["best"] for result in planted), planted),
        "cleared": share(sum(result["named"] == "not_statistics" for result in innocent), innocent),
        "wrongly blamed": sum(result["named"] not in ("not_statistics", "undecided") for result in innocent),
        "cures that did not hold": sum(result["after"] > 2 * result["promised"] + 20 for result in results),
        "longest own time, s": max((result["seconds"] for result in results), default=0.0),
        "longest install, s": max((result["installing"] for result in results), default=0.0),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", nargs="+", default=list(PORTS), choices=list(PORTS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--draws", type=int, default=2, help="of each kind of planted query")
    parser.add_argument("--only", default="", help="a pattern for the kinds of query")
    options = parser.parse_args()
    results = {kind: examine_all(kind, options.seed, options.draws, options.only) for kind in options.engines}
    every = [result for rows in results.values() for result in rows]
    save_results(f"diagnose-{options.seed}", every)
    print_table([*(summary(kind, rows) for kind, rows in results.items()), summary("all", every)])


if __name__ == "__main__":
    main()
