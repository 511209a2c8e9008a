"""What the daemon costs at scale, and beside other clients."""

from __future__ import annotations

import argparse
import json
import os
import re
import time
from pathlib import Path
from statistics import median
from typing import Any

from beside_reports import beside_reports
from hold_up import hold_up
from log_bytes import log_bytes
from servers import (
    PORTS,
    Histkeeper,
    Rows,
    Server,
    count_actions,
    free_port,
    print_table,
    process_cpu,
    save_results,
    wait_until,
)
from throughput import throughput

DEFAULT_POLL_SECONDS = 10
BARE_QUERIES = {
    "mysql": "SELECT object_schema, object_name, count_insert, count_update, count_delete FROM performance_schema.table_io_waits_summary_by_table",
    "mariadb": "SELECT name, modified_counter FROM information_schema.innodb_sys_tablestats",
    "pg": "SELECT oid, pg_stat_get_tuples_inserted(oid), pg_stat_get_tuples_updated(oid), pg_stat_get_tuples_deleted(oid) FROM pg_class WHERE relkind = 'r'",
}


def memory_megabytes(pid: int, field: str = "VmRSS") -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def bytes_written(histkeeper: Histkeeper) -> list[tuple[int, int]]:
    return [
        (path.stat().st_size, path.stat().st_mtime_ns) for path in (histkeeper.state, Path(f"{histkeeper.state}-wal"))
    ]


def poll_cost_beside_writes(server: Server, histkeeper: Histkeeper, port: int) -> float:
    """Server ms a poll, over two minutes at the default interval, while a table that is not watched is written to."""
    server.sql("CREATE TABLE IF NOT EXISTS unwatched (n INT)")
    settings = json.loads(histkeeper.config.read_text())
    histkeeper.config.write_text(json.dumps(settings | {"poll_interval": f"{DEFAULT_POLL_SECONDS}s"}))
    with histkeeper.daemon():
        wait_until(lambda: count_actions(port, "poll") >= 2)
        polls, cpu = count_actions(port, "poll"), server.connection_cpu(own=False)
        for _ in range(120):
            server.sql("INSERT INTO unwatched VALUES (1)")
            time.sleep(1)
        return 1000 * (server.connection_cpu(own=False) - cpu) / (count_actions(port, "poll") - polls)


def idle_cost(server: Server, servers: dict[str, Any], seconds: int) -> dict[str, Any]:
    """Polls every second, and scales the daemon's CPU to the default interval. Nothing scrapes it meanwhile."""
    port = free_port()
    histkeeper = Histkeeper(
        {"servers": servers, "poll_interval": "1s", "listen": f"127.0.0.1:{port}", "metrics_tables": 0}
    )
    started = time.monotonic()
    histkeeper.run("once")
    first_pass = time.monotonic() - started
    server.settle()
    with histkeeper.daemon() as daemon:
        # Until the looks that follow the first pass are over.
        while True:
            stored = bytes_written(histkeeper) if count_actions(port, "poll") else None
            time.sleep(12)
            if stored == bytes_written(histkeeper):
                break
        polls, on_server, on_daemon = (
            count_actions(port, "poll"),
            server.connection_cpu(own=False),
            process_cpu(daemon.pid),
        )
        time.sleep(seconds)
        on_daemon, on_server = process_cpu(daemon.pid) - on_daemon, server.connection_cpu(own=False) - on_server
        polls = count_actions(port, "poll") - polls
        cost = {
            "first pass, s": first_pass,
            "poll, server ms": 1000 * on_server / polls,
            "daemon, % of a core": 100 * on_daemon / polls * len(servers) / DEFAULT_POLL_SECONDS,
            "daemon, peak MB": memory_megabytes(daemon.pid, "VmHWM"),
            "store written": stored != bytes_written(histkeeper),
        }
    # The other engines are asked the same whether or not they are idle.
    if server.kind == "mariadb" and len(servers) == 1:
        cost["poll beside writes, server ms"] = poll_cost_beside_writes(server, histkeeper, port)
    return cost


def create_small_tables(server: Server, names: list[str]) -> None:
    for name in names:
        server.sql(f"CREATE TABLE {name} (id INT PRIMARY KEY, kind INT)")
        server.sql(f"INSERT INTO {name} VALUES (1, 1), (2, 1), (3, 2)")


def many_tables(server: Server, _: argparse.Namespace) -> Rows:
    results, created = [], 0
    for tables in (1000, 10_000):
        create_small_tables(server, [f"t{i}" for i in range(created, tables)])
        created = tables
        cost = idle_cost(server, {"bench": {"url": server.url, "duty_cycle": 1, "exclude": ["*.unwatched"]}}, 15)
        bare = []
        for _repeat in range(15):
            before = server.connection_cpu(own=True)
            server.sql(BARE_QUERIES.get(server.kind, BARE_QUERIES["pg"]))
            after = server.connection_cpu(own=True)
            bare.append(1000 * (2 * after - before - server.connection_cpu(own=True)))  # less the cost of asking
            time.sleep(0.3)
        results.append({"tables": tables, "bare query, server ms": median(bare)} | cost)
    return results


def hundred_entries(server: Server) -> dict[str, Any]:
    for entry in range(100):
        server.sql(f"CREATE SCHEMA s{entry}")
        create_small_tables(server, [f"s{entry}.t{i}" for i in range(10)])
    if server.is_postgres:
        return {f"e{entry}": {"url": server.url, "tables": [f"s{entry}.*"]} for entry in range(100)}
    return {f"e{entry}": {"url": server.url, "databases": [f"s{entry}"], "max_active": 0} for entry in range(100)}


def many_entries(server: Server, _: argparse.Namespace) -> Rows:
    return [{"entries": 100} | idle_cost(server, hundred_entries(server), 15)]


def soak(server: Server, arguments: argparse.Namespace) -> Rows:
    """100 entries, polled every second, while their tables keep changing."""
    port = free_port()
    settings = {
        "servers": hundred_entries(server),
        "poll_interval": "1s",
        "listen": f"127.0.0.1:{port}",
        "defaults": {"min_interval": 0},
    }
    results, started, round_number = [], time.monotonic(), 0
    with Histkeeper(settings).daemon() as daemon:
        for minute in range(1, arguments.minutes + 1):
            while time.monotonic() < started + 60 * minute:
                round_number += 1
                table = f"s{round_number % 100}.t{round_number // 100 % 10}"
                server.sql(f"DELETE FROM {table}")
                server.sql(
                    f"INSERT INTO {table} VALUES {', '.join(f'({i}, {round_number + i % 7})' for i in range(100))}"
                )
                time.sleep(0.2)
            connections = server.sql(
                "SELECT COUNT(*) FROM "
                + ("pg_stat_activity" if server.is_postgres else "information_schema.processlist")
            )[0][0]
            usage = {
                "MB": memory_megabytes(daemon.pid),
                "descriptors": len(os.listdir(f"/proc/{daemon.pid}/fd")),
                "connections": connections,
            }
            results.append({"minute": minute, "refreshes": count_actions(port, "refresh")} | usage)
    return results


PARTS = {
    "tables": many_tables,
    "entries": many_entries,
    "hold-up": hold_up,
    "reports": beside_reports,
    "throughput": throughput,
    "soak": soak,
    "log-bytes": log_bytes,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--engines", nargs="+", choices=PORTS, default=["mysql", "mariadb", "pg18"])
    parser.add_argument("--pairs", type=int, default=120, help="of one-second throughput runs")
    parser.add_argument("--minutes", type=int, default=15, help="of the soak")
    arguments = parser.parse_args()
    for part in arguments.parts:
        results: Rows = []
        # These two are about the daemon, so one engine does.
        for kind in arguments.engines[:1] if part in ("entries", "soak") else arguments.engines:
            with Server(kind) as server:
                results += [{"engine": kind} | row for row in PARTS[part](server, arguments)]
        save_results(f"fleet-{part}", results)
        print_table(results)


if __name__ == "__main__":
    main()
