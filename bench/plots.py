"""The benchmarks' figures, written to build/bench."""

from __future__ import annotations

from typing import Any

import matplotlib

matplotlib.use("Agg")
from matplotlib import pyplot, ticker

from live_report import Outcome, Spans
from servers import ROOT

OURS, THEIRS, NEITHER = "#2563c9", "#d9822b", "#98a2b3"
ENGINES = {"mysql": "MySQL", "mariadb": "MariaDB", "pg15": "PostgreSQL 15", "pg18": "PostgreSQL 18"}
pyplot.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "font.size": 9, "legend.frameon": False})


def ratio_axis(axis: Any, ticks: list[float]) -> None:
    axis.set_major_locator(ticker.FixedLocator(ticks))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}x"))
    axis.set_minor_locator(ticker.NullLocator())


def plot_sampler(results: list[dict[str, Any]]) -> None:
    rows = max(result["rows"] for result in results)
    figure, grid = pyplot.subplots(2, 2, figsize=(9, 5.6), sharey=True, sharex="col", layout="constrained")
    for (accuracy, cost), engine in zip(grid, ["mysql", "mariadb"]):
        shown = [result for result in results if result["engine"] == engine and result["rows"] == rows][::-1]
        for way, label, colour, shift in [
            ("ours", "histkeeper", OURS, 0.19),
            ("native", "the server's ANALYZE", THEIRS, -0.19),
        ]:
            places = [i + shift for i in range(len(shown))]
            errors = [result[way]["q95"] for result in shown]
            bars = accuracy.barh(places, [error - 1 for error in errors], 0.36, left=1, color=colour, label=label)
            accuracy.bar_label(bars, [f"{error:.2f}" for error in errors], padding=2, fontsize=7)
            cost.bar_label(
                cost.barh(places, [result[way]["cpu_ms"] for result in shown], 0.36, color=colour),
                fmt="%.0f",
                padding=2,
                fontsize=7,
            )
        accuracy.set_yticks(range(len(shown)), [result["shape"] for result in shown])
        accuracy.set_xscale("log")
        ratio_axis(accuracy.xaxis, [1, 1.3, 2, 3, 5, 10])
        accuracy.set_title(f"{ENGINES[engine]}, {rows:,} rows: 95th-percentile q-error", loc="left", fontsize=10)
        cost.set_title("CPU of server and histkeeper per refresh, ms", loc="left", fontsize=10)
    grid[1][0].legend(loc="lower right")
    figure.savefig(ROOT / "build" / "bench" / "sampler.png", dpi=110)


def plot_drift(results: list[dict[str, Any]]) -> None:
    engines = list(dict.fromkeys(result["engine"] for result in results))
    workloads = list(dict.fromkeys(result["workload"] for result in results))
    styles = {
        "none": ("no refresh", NEITHER, 3.0),
        "automatic": ("the server's automatic refresh", THEIRS, 1.3),
        "histkeeper": ("histkeeper", OURS, 1.6),
    }
    size = (2.7 * len(workloads), 1.8 * len(engines) + 0.6)
    figure, grid = pyplot.subplots(
        len(engines), len(workloads), figsize=size, sharex=True, sharey=True, squeeze=False, layout="constrained"
    )
    for result in results:
        axes = grid[engines.index(result["engine"])][workloads.index(result["workload"])]
        label, colour, width = styles[result["keeper"]]
        axes.plot(
            [100 * share for share in result["changed"]], result["worst"], color=colour, linewidth=width, label=label
        )
        axes.set_yscale("log")
        axes.set_ylim(0.9, 150)
        ratio_axis(axes.yaxis, [1, 3, 10, 30, 100])
    for axes, workload in zip(grid[0], workloads):
        axes.set_title(workload, fontsize=10)
    for row, engine in zip(grid, engines):
        row[0].set_ylabel(ENGINES[engine])
    figure.supxlabel("rows written, in % of the table", fontsize=9)
    figure.supylabel("worst q-error of EXPLAIN", fontsize=9)
    grid[0][-1].legend(loc="upper left", fontsize=8)
    figure.savefig(ROOT / "build" / "bench" / "drift.png", dpi=100)


def plot_queries(results: list[dict[str, Any]]) -> None:
    engines = list(dict.fromkeys(result["engine"] for result in results))
    figure, grid = pyplot.subplots(1, len(engines), figsize=(3.4 * len(engines), 3.2), sharey=True, squeeze=False, layout="constrained")
    for axes, engine in zip(grid[0], engines):
        times = {result["way"]: result["times"] for result in results if result["engine"] == engine}
        for way, label, colour in [("native", "the server's ANALYZE", THEIRS), ("trial", "histkeeper trial --apply", OURS)]:
            ratios = sorted(after / before for after, before in zip(times[way], times["none"]))
            axes.plot(range(1, len(ratios) + 1), ratios, ".", color=colour, label=label, markersize=8 if way == "native" else 5)
        axes.axhline(1, color=NEITHER, linewidth=1, zorder=0)
        axes.set_yscale("log")
        ratio_axis(axes.yaxis, [0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30])
        axes.set_title(ENGINES[engine], fontsize=10)
    figure.supxlabel("queries, from the greatest gain to the greatest loss", fontsize=9)
    figure.supylabel("time, against no histograms", fontsize=9)
    grid[0][0].legend(loc="upper left", fontsize=8)
    figure.savefig(ROOT / "build" / "bench" / "queries.png", dpi=100)


def plot_live(outcomes: list[Outcome], loaded: Spans, seconds: float) -> None:
    engines = list(dict.fromkeys(outcome.engine for outcome in outcomes))
    styles = {
        "none": ("no histograms", NEITHER, 2.6, "-"),
        "once": ("one ANALYZE", THEIRS, 1.2, "--"),
        "automatic": ("automatic refresh", THEIRS, 1.4, "-"),
        "histkeeper": ("histkeeper", OURS, 1.8, "-"),
    }
    minutes = range(round(seconds / 60))
    figure, grid = pyplot.subplots(2, len(engines), figsize=(3.4 * len(engines), 4.8), sharex=True, squeeze=False, layout="constrained")
    for row, group in zip(grid, ["dashboard", "report"]):
        for outcome in outcomes:
            calls = [[t.seconds for t in outcome.timings if t.kind.startswith(group) and t.at // 60 == minute] for minute in minutes]
            label, colour, width, line = styles[outcome.way]
            means = [1000 * sum(some) / len(some) if some else None for some in calls]
            row[engines.index(outcome.engine)].plot([m + 0.5 for m in minutes], means, line, color=colour, linewidth=width, label=label)
        row[0].set_ylabel(f"{group}s, ms a call")
        for axes in row:
            axes.set_ylim(bottom=0)
            for began, ended in loaded:
                axes.axvspan(began / 60, ended / 60, color=NEITHER, alpha=0.12, linewidth=0)
    for axes, engine in zip(grid[0], engines):
        axes.set_title(ENGINES[engine], fontsize=10)
    figure.supxlabel("minutes of the run, each a day in the shop; shaded while other processes load the machine", fontsize=9)
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="lower center", bbox_to_anchor=(0.5, 1), ncol=len(styles))
    figure.savefig(ROOT / "build" / "bench" / "live.png", dpi=100, bbox_inches="tight")
