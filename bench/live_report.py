"""The tables of `bench/run live`."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from live_clients import Timing
from servers import Rows, print_table

Spans = list[tuple[float, float]]
WINDOW = 30


@dataclass
class Outcome:
    """Of one way of keeping statistics on one engine. Times are seconds of the run."""

    engine: str
    way: str
    server_cpu: float = 0
    daemon_cpu: float = 0
    timings: list[Timing] = field(default_factory=list)
    impacts: list[dict[str, Any]] = field(default_factory=list)
    guarded: float | None = None
    alerts: Spans = field(default_factory=list)
    refreshes: Spans = field(default_factory=list)
    rollbacks: Spans = field(default_factory=list)
    log: str = ""

    def cpu(self) -> float:
        return self.server_cpu + self.daemon_cpu

    def seconds_by_kind(self) -> dict[str, list[float]]:
        found = defaultdict(list)
        for timing in self.timings:
            found[timing.kind].append(timing.seconds)
        return dict(sorted(found.items()))


def overlaps(spans: Spans, first: float, last: float) -> bool:
    return any(began <= last and first <= ended for began, ended in spans)


def slow_spells(ours: Outcome, without: Outcome) -> Rows:
    """Where a kind of call took twice its time without histkeeper, in each window of over two minutes in a row."""
    spells: Rows = []
    for kind in ours.seconds_by_kind():
        windows: dict[int, list[tuple[float, float]]] = defaultdict(list)
        calls = ([timing for timing in outcome.timings if timing.kind == kind] for outcome in (ours, without))
        for own, other in zip(*calls):
            windows[int(own.at // WINDOW)].append((own.seconds, other.seconds))
        spell: list[tuple[int, float]] = []
        for number, pairs in [*sorted(windows.items()), (0, [(0.0, 1.0)])]:
            ratio = sum(own for own, _ in pairs) / sum(other for _, other in pairs)
            if ratio > 2:
                spell.append((number * WINDOW, ratio))
                continue
            if spell and (last := spell[-1][0] + WINDOW) - (first := spell[0][0]) > 120:
                figures = {"from, s": first, "to, s": last, "slower by": fmean(ratio for _, ratio in spell)}
                spells.append({"engine": ours.engine, "kind": kind, **figures, "alert": overlaps(ours.alerts, first, first + 120)})
            spell = []
    return spells


def longest_wait(outcome: Outcome, spans: Spans) -> float:
    """In milliseconds, of the pages and small writes that ran within a second of the spans. They use every table."""
    short = (timing for timing in outcome.timings if timing.kind.startswith(("page", "write: order", "write: fulfil", "write: visit")))
    return max((1000 * (t.seconds - t.cpu) for t in short if overlaps(spans, t.at - 1, t.at + t.seconds)), default=0.0)


def report(outcomes: list[Outcome], loaded: Spans, seconds: float) -> None:
    from plots import plot_live  # The short form needs no matplotlib.

    costs: Rows = []
    kinds: Rows = []
    spells: Rows = []
    safety: Rows = []
    for engine in dict.fromkeys(outcome.engine for outcome in outcomes):
        ways = {outcome.way: outcome for outcome in outcomes if outcome.engine == engine}
        ours, peer = ways["histkeeper"], ways.get("automatic", ways["once"])
        without = ways["automatic" if engine.startswith("pg") else "none"]
        costs.append(
            {"CPU, s": engine}
            | {way: outcome.cpu() for way, outcome in ways.items()}
            | {"of that, the daemon": ours.daemon_cpu, "of that, the calls": sum(timing.cpu for timing in ours.timings)}
            | {"against the peer": ours.cpu() / peer.cpu(), "the server alone": ours.server_cpu / peer.cpu()}
        )
        for kind, own in ours.seconds_by_kind().items():
            means = {way: 1000 * fmean(outcome.seconds_by_kind()[kind]) for way, outcome in ways.items()}
            kinds.append({"ms a call": engine, "kind": kind, **means, "against the peer": 1000 * fmean(own) / means[peer.way]})
        spells += slow_spells(ours, without)
        tested = Counter(impact["effect"] for impact in ours.impacts if impact["effect"] not in ("same", "faster", "slower"))
        safety.append(
            {"engine": engine, "refreshes": len(ours.refreshes), "guarded": ours.guarded}
            | {"experiments": ", ".join(f"{count} {effect}" for effect, count in tested.items()) or "none"}
            | {"longest wait at a refresh, ms": longest_wait(ours, ours.refreshes), "at a rollback": longest_wait(ours, ours.rollbacks)}
            | {"at any time": longest_wait(ours, [(0, seconds)])}
            | {"on the other servers": ", ".join(f"{longest_wait(o, [(0, seconds)]):.0f}" for o in ways.values() if o is not ours)}
            | {"failed calls": ", ".join(f"{way} {sum(t.failed for t in outcome.timings)}" for way, outcome in ways.items())}
        )
    for table in (costs, kinds, safety, spells or [{"over 2x slower for over two minutes": "none"}]):
        print_table(table)
    plot_live(outcomes, loaded, seconds)
