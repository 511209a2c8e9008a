"""What sysbench and pgbench lose beside a daemon with default settings."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import time
from statistics import mean, stdev

from servers import PORTS, ROOT, Histkeeper, Rows, Server, background, count_actions, free_port, process_cpu

WARM_UP_SECONDS = 15


def prepare_load(server: Server) -> list[str]:
    """Loads a million rows, and returns the command that reads and writes them from two clients until it is ended."""
    if server.is_postgres:
        tool = [str(ROOT / "scripts" / "testdb"), "run", "pg15", "pgbench", server.url]
        prepare, run = ["-iq", "-s10"], ["-c2", "-n", "-T86400"]
    else:
        tool = ["sysbench", "oltp_read_write", "--mysql-host=127.0.0.1", f"--mysql-port={PORTS[server.kind]}"]
        tool += ["--mysql-user=admin", "--mysql-password=admin", "--mysql-db=app"]
        tool += ["--table-size=1000000", "--rand-type=uniform"]
        prepare, run = ["prepare"], ["--threads=2", "--time=0", "run"]
    subprocess.run(tool + prepare, check=True, capture_output=True)
    return tool + run


def transactions_per_second(server: Server) -> float:
    """Over the next second."""

    def reading() -> tuple[int, float]:
        if server.is_postgres:
            return int(server.sql("SELECT pg_snapshot_xmax(pg_current_snapshot())")[0][0]), time.monotonic()
        return server.status("Com_commit"), time.monotonic()

    count, started = reading()
    time.sleep(1)
    later_count, ended = reading()
    return (later_count - count) / (ended - started)


def throughput(server: Server, arguments: argparse.Namespace) -> Rows:
    """The load runs throughout, and the daemon is paused for one second of each pair, in alternating order.

    Its timers run on, so it does the work of both seconds in one. The loss is that of the whole time: the
    transactions missing from the active seconds, as a share of those that two undisturbed seconds have.
    """
    load = prepare_load(server)
    port = free_port()
    histkeeper = Histkeeper({"servers": {"bench": server.url}, "listen": f"127.0.0.1:{port}"})
    histkeeper.run("once")
    with background(load, subprocess.DEVNULL) as clients, histkeeper.daemon() as daemon:
        time.sleep(WARM_UP_SECONDS)
        work_before = {action: count_actions(port, action) for action in ("poll", "check", "refresh")}
        cpu_before, started = process_cpu(daemon.pid), time.monotonic()
        rates: dict[bool, list[float]] = {True: [], False: []}
        for pair in range(arguments.pairs):
            for active in (True, False) if pair % 2 else (False, True):
                daemon.send_signal(signal.SIGCONT if active else signal.SIGSTOP)
                rates[active].append(transactions_per_second(server))
        daemon.send_signal(signal.SIGCONT)
        cpu_share = (process_cpu(daemon.pid) - cpu_before) / (time.monotonic() - started) / (os.cpu_count() or 1)
        work = {action: count_actions(port, action) - before for action, before in work_before.items()}
        if clients.poll() is not None:
            raise RuntimeError(f"{load[0]} ended early")
    undisturbed = mean(rates[False])
    losses = [100 * (paused - active) / (2 * undisturbed) for paused, active in zip(rates[False], rates[True])]
    figures = {
        "transactions a second": undisturbed,
        "lost, %": mean(losses),
        "standard error": stdev(losses) / len(losses) ** 0.5,
        "daemon, % of all cores": 100 * cpu_share,
    }
    return [figures | work]
