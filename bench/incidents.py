"""How long a statement stays on a bad plan after an incident, with and without histkeeper.

Each server version runs twice side by side: alone, and with histkeeper at its default settings. Then it runs for half as
long with a histkeeper that only watches. All incidents happen on each, while a client for each calls its statement and
writes once a second.
`--parts harmless` counts false alarms instead. `--short` is the form that the tests run.
"""

from __future__ import annotations

import argparse
import itertools
import re
import statistics
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, NamedTuple

from harmless_changes import count_false_alarms
from incident_stories import INCIDENTS, CronHistograms, Incident, UnluckySample
from live_clients import Session, Timing
from servers import STATEMENT_OPTIONS, Histkeeper, Rows, Server, print_table, save_results
from shop import Call

# By title: the kind of server, and its version.
SERVERS = {
    "mysql8.0": ("mysql", "8.0.33"),
    "mysql8.4": ("mysql", "8.4.2"),
    "mariadb": ("mariadb", ""),
    "pg17": ("pg15", "17"),
    "pg18": ("pg18", ""),
}
WAYS: dict[str, dict[str, Any] | None] = {"alone": None, "histkeeper": {}, "watching": {"defaults": {"refresh": False}}}
# A call is slow if it takes this many times the CPU that calls took at first, and so many seconds more.
SLOW_FACTOR = 3
SLOW_EXTRA = 0.002
# A plan has flipped if the statement is slow for this many seconds on the server alone.
LEAST_FLIP = 5


class Schedule(NamedTuple):
    """In seconds. The daemon starts at 0."""

    lead_in: float = 15
    incident: float = 90
    end: float = 600
    between_calls: float = 1


def slow_calls(timings: list[Timing]) -> list[Timing]:
    """A single dear call among quick ones is the machine's doing, so each call counts as the median of three."""
    usual = statistics.median(timing.cpu for timing in timings if timing.at < 0)
    limit = max(SLOW_FACTOR * usual, usual + SLOW_EXTRA)
    return [timing for at, timing in enumerate(timings) if statistics.median_low(near.cpu for near in timings[max(at - 1, 0) : at + 2]) > limit]


class Run:
    """One server with its incidents and their clients, and with its daemon if it has one."""

    def __init__(self, server: Server, settings: dict[str, Any] | None, kinds: list[type[Incident]]) -> None:
        self.server = server
        self.incidents = [kind(server.another()) for kind in kinds]
        # InnoDB recounts one table every ten seconds, and the new tables would fill its queue for minutes.
        recounts = [] if server.is_postgres else ["SET GLOBAL innodb_stats_auto_recalc = "]
        for setting in recounts:
            server.sql(setting + "OFF")
        for incident in self.incidents:
            incident.create()
        for setting in recounts:
            server.sql(setting + "ON")
        server.reset_statements()
        self.histkeeper = None if settings is None else Histkeeper({"servers": {"bench": server.url}, **settings})
        self.timings: dict[str, list[Timing]] = {incident.name: [] for incident in self.incidents}
        # By incident: what histkeeper has said of it, and when.
        self.named_after: dict[str, tuple[str, float]] = {}
        self.alerted: set[str] = set()
        self.is_over = False

    def start(self, pool: ThreadPoolExecutor, zero: float, schedule: Schedule) -> list[Future[None]]:
        self.zero, self.schedule = zero, schedule
        shifts = [number / len(self.incidents) for number in range(len(self.incidents))]
        return [pool.submit(job, incident, shift) for incident, shift in zip(self.incidents, shifts) for job in (self.call, self.strike)]

    def wait_for(self, moment: float) -> bool:
        """Returns whether the run is still on."""
        while not self.is_over and (left := self.zero + moment - time.monotonic()) > 0:
            time.sleep(min(left, 1))
        return moment < self.schedule.end and not self.is_over

    def call(self, incident: Incident, shift: float) -> None:
        session = Session(self.server, False, incident.time_limit)
        for number in itertools.count():
            if not self.wait_for((number + shift) * self.schedule.between_calls - self.schedule.lead_in):
                return
            self.timings[incident.name].append(session.timed(Call(0, incident.name, [(incident.query(), ())]), self.zero))
            session.succeeds(Call(0, "write", [(incident.write(), ())]))

    def struck_at(self, incident: Incident) -> float:
        """The incidents are spread over the last third of the time before them, and so over the phases of any poll."""
        return self.schedule.incident * (1 + self.incidents.index(incident) / len(self.incidents) / 3)

    def strike(self, incident: Incident, _: float) -> None:
        moment = self.struck_at(incident)
        while self.wait_for(moment):
            incident.happen()
            moment += incident.repeats_every or self.schedule.end

    def listen(self) -> None:
        """Notes which incidents have an alert by now, and for which histkeeper has named the right statistic."""
        if self.histkeeper is None or time.monotonic() < self.zero + self.schedule.incident:
            return
        alerts = self.histkeeper.read_store("SELECT message FROM alerts WHERE kind = 'plan_regression' AND resolved_at = 0")
        stale = self.histkeeper.read_store("SELECT table_name FROM tables WHERE stale_since > 0")
        for incident in self.incidents:
            after = time.monotonic() - self.zero - self.struck_at(incident)
            own = [message for (message,) in alerts if incident.name in message]
            if after < 0:
                continue
            if any(" run: " in message for message in own):
                self.alerted.add(incident.name)
            if any(re.search(rf"{incident.table}(_\d)?[. ]({'|'.join(incident.culprits)})\b", message) for message in own):
                if self.named_after.get(incident.name, ("",))[0] != "alert":
                    self.named_after[incident.name] = ("alert", after)
            elif any(table.startswith(incident.table) for (table,) in stale):
                self.named_after.setdefault(incident.name, ("status", after))

    def slow_seconds(self, incident: str) -> float:
        return len(slow_calls(self.timings[incident])) * self.schedule.between_calls


def incident_row(title: str, name: str, runs: dict[str, Run]) -> dict[str, Any]:
    timings = next(iter(runs.values())).timings[name]
    slow = slow_calls(timings)
    usual = statistics.median(timing.cpu for timing in timings if timing.at < 0)
    row: dict[str, Any] = {"server": title, "incident": name, "slower by": statistics.median(t.cpu for t in slow) / usual if slow else ""}
    row |= {f"{way}, s": run.slow_seconds(name) for way, run in runs.items()}
    if "histkeeper" in runs:
        row["alert with a cure"] = "yes" if name in runs["histkeeper"].alerted else ""
    if "watching" in runs:
        row["watching names"], row["after, s"] = runs["watching"].named_after.get(name, ("", ""))
    return row


def summary(title: str, rows: Rows) -> dict[str, Any]:
    flips = [row for row in rows if max(row["alone, s"], row["histkeeper, s"]) >= LEAST_FLIP]
    seen = [row for row in rows if row["watching, s"] >= LEAST_FLIP]
    seconds = [row["histkeeper, s"] for row in flips] or [0.0]
    return {
        "server": title,
        "flips": len(flips),
        "median, s": statistics.median(seconds),
        "longest, s": max(seconds),
        "over 3 min with no cure": sum(row["histkeeper, s"] > 180 and not row["alert with a cure"] for row in flips),
        "histkeeper, s": sum(row["histkeeper, s"] for row in rows),
        "alone, s": sum(row["alone, s"] for row in rows),
        "flips while watching": len(seen),
        "named by an alert": sum(row["watching names"] == "alert" for row in seen),
        "only shown as stale": sum(row["watching names"] == "status" for row in seen),
    }


def start_server(stack: ExitStack, title: str, number: int) -> Server:
    kind, version = SERVERS[title]
    return stack.enter_context(Server(kind, STATEMENT_OPTIONS[kind], number, version))


def run_side_by_side(pairs: list[tuple[str, str]], kinds: list[type[Incident]], schedule: Schedule) -> dict[tuple[str, str], Run]:
    """Each pair is a server's title and a way."""
    with ExitStack() as stack:
        servers = [start_server(stack, title, number) for number, (title, _) in enumerate(pairs)]
        with ThreadPoolExecutor(3) as loaders:
            runs = dict(zip(pairs, loaders.map(lambda server, pair: Run(server, WAYS[pair[1]], kinds), servers, pairs)))
        pool = stack.enter_context(ThreadPoolExecutor(2 * len(kinds) * len(runs)))
        zero = time.monotonic() + schedule.lead_in + 1
        # So that the same incident does not strike all servers at the same moment.
        jobs = [job for number, run in enumerate(runs.values()) for job in run.start(pool, zero + 1.37 * number, schedule)]
        for run in runs.values():
            stack.callback(setattr, run, "is_over", True)
        for run in runs.values():
            if run.wait_for(0) and run.histkeeper:
                stack.enter_context(run.histkeeper.daemon())
        while not all(job.done() for job in jobs):
            time.sleep(2)
            for run in runs.values():
                run.listen()
        for job in jobs:
            job.result()
    return runs


def compare(arguments: argparse.Namespace) -> None:
    kinds = [kind for kind in INCIDENTS if not arguments.only or kind.__name__ in arguments.only]
    runs: dict[tuple[str, str], Run] = {}
    for ways, seconds in (({"alone", "histkeeper"}, arguments.seconds), ({"watching"}, arguments.seconds / 2)):
        if pairs := [(title, way) for title in arguments.servers for way in arguments.ways if way in ways]:
            runs |= run_side_by_side(pairs, kinds, Schedule(end=seconds, incident=min(Schedule().incident, seconds / 4)))
    rows = [
        incident_row(title, incident.name, {way: runs[title, way] for way in arguments.ways})
        for title in arguments.servers
        for incident in runs[title, arguments.ways[0]].incidents
    ]
    save_results("incidents", {"rows": rows, "logs": {" ".join(pair): run.histkeeper.log() for pair, run in runs.items() if run.histkeeper}})
    print_table(rows)
    if set(arguments.ways) == set(WAYS):
        print_table([summary(title, [row for row in rows if row["server"] == title]) for title in arguments.servers] + [summary("all", rows)])


def plan_of(server: Server, query: str) -> list[str]:
    """The order of the tables, or on PostgreSQL the indexes that are read."""
    if server.is_postgres:
        return re.findall(r"\w+_idx", str(server.sql("EXPLAIN " + query)))
    return [row[2] for row in server.sql(f"EXPLAIN {'FORMAT=TRADITIONAL' if server.kind == 'mysql' else ''} {query}")]


def short_form(kind: str) -> list[str]:
    """Polls come every second, and calls five times as often. Returns what has gone wrong."""
    schedule = Schedule(lead_in=2, incident=6, end=120, between_calls=0.2)
    story = UnluckySample if kind.startswith("pg") else CronHistograms
    with Server(kind, STATEMENT_OPTIONS[kind], len(WAYS) + 1) as server, ThreadPoolExecutor(2) as pool, ExitStack() as stack:
        run = Run(server, {"poll_interval": "1s", "defaults": {"columns": "existing"}}, [story])
        (incident,), histkeeper = run.incidents, run.histkeeper
        assert histkeeper is not None
        quick_plan = plan_of(server, incident.query())
        jobs = run.start(pool, time.monotonic() + schedule.lead_in, schedule)
        stack.callback(setattr, run, "is_over", True)
        run.wait_for(0)
        stack.enter_context(histkeeper.daemon())

        def is_named() -> bool:
            run.listen()
            return run.named_after.get(incident.name, ("",))[0] == "alert"

        while not is_named() and run.wait_for(time.monotonic() - run.zero + 0.5):
            pass
        checks = {
            "no alert names the statistic": is_named(),
            "status --check does not say that the statement has recovered": "it has recovered" in histkeeper.check(),
            "the statement does not have its earlier plan": plan_of(server, incident.query()) == quick_plan,
        }
        run.is_over = True
        for job in jobs:
            job.result()
        log = histkeeper.log()
    faults = [fault for fault, holds in checks.items() if not holds]
    return [*faults, log] if faults else []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--servers", nargs="+", default=list(SERVERS), choices=list(SERVERS))
    parser.add_argument("--parts", nargs="+", default=["incidents", "harmless"], choices=["incidents", "harmless"])
    parser.add_argument("--ways", nargs="+", default=list(WAYS), choices=list(WAYS))
    parser.add_argument("--only", nargs="+", choices=[kind.__name__ for kind in INCIDENTS])
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--short", choices=list(STATEMENT_OPTIONS))
    arguments = parser.parse_args()
    if arguments.short:
        sys.exit("\n".join(short_form(arguments.short)) or None)
    if "incidents" in arguments.parts:
        compare(arguments)
    if "harmless" in arguments.parts:
        with ExitStack() as stack:
            pairs = itertools.product(arguments.servers, [(way, settings) for way, settings in WAYS.items() if settings is not None])
            runs = {(title, way): (start_server(stack, title, number), settings) for number, (title, (way, settings)) in enumerate(pairs)}
            rows, logs = count_false_alarms(runs, arguments.seconds, arguments.seed)
        save_results("incidents-harmless", {"rows": rows, "logs": logs})
        print_table(rows)


if __name__ == "__main__":
    main()
