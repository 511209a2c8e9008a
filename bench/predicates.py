"""Seeded predicates on an orders table, each with its exact share of the rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Callable

import numpy as np

from dataset import STATUSES, Array, Orders, amount_text, time_texts, reference_text

CLASSES = ["range", "recent", "equality", "in", "null"]


@dataclass
class Predicate:
    kind: str
    sql: str
    share: float


def time_literal(seconds: int) -> str:
    return f"'{time_texts(np.array([seconds]))[0]}'"


LITERALS: dict[str, Callable[[int], str]] = {
    "customer": str,
    "status": lambda value: f"'{STATUSES[value]}'",
    "amount": amount_text,
    "created_at": time_literal,
    "reference": lambda value: f"'{reference_text(value)}'",
}


def make_predicates(orders: Orders, rng: np.random.Generator) -> list[Predicate]:
    """Widths are log-uniform from 0.1% to 50%. Half of the compared values are drawn by row, half by value."""
    rows = len(orders.reference)
    ordered: dict[str, Array] = {name: np.sort(getattr(orders, name)) for name in LITERALS}
    ordered["amount"] = ordered["amount"][ordered["amount"] >= 0]

    def share(column: str, low: int, high: int) -> float:
        return float(np.searchsorted(ordered[column], high, "right") - np.searchsorted(ordered[column], low)) / rows

    def width() -> float:
        return float(np.exp(rng.uniform(np.log(0.001), np.log(0.5))))

    def at(column: str, quantile: float) -> int:
        return int(ordered[column][int(quantile * (len(ordered[column]) - 1))])

    found = [Predicate("null", "amount IS NULL", 1 - len(ordered["amount"]) / rows)]
    found.append(Predicate("null", "amount IS NOT NULL", len(ordered["amount"]) / rows))
    for column in ["customer", "amount", "created_at", "reference"] * 100:
        size = width()
        start = rng.uniform(0, 1 - size)
        low, high = at(column, start), at(column, start + size)
        literal = LITERALS[column]
        found.append(
            Predicate("range", f"{column} BETWEEN {literal(low)} AND {literal(high)}", share(column, low, high))
        )
    for _ in range(100):
        low = at("created_at", 1 - width())
        found.append(Predicate("recent", f"created_at >= {time_literal(low)}", share("created_at", low, 2**62)))
    for column in ["customer", "customer", "status", "amount"]:
        distinct = np.unique(ordered[column][::97])

        def value() -> int:
            return at(column, rng.random()) if rng.random() < 0.5 else int(rng.choice(distinct))

        for _ in range(50):
            one = value()
            found.append(Predicate("equality", f"{column} = {LITERALS[column](one)}", share(column, one, one)))
        for _ in range(25):
            some = sorted({value() for _ in range(rng.integers(2, 6))})
            found.append(
                Predicate(
                    "in",
                    f"{column} IN ({', '.join(map(LITERALS[column], some))})",
                    sum(share(column, v, v) for v in some),
                )
            )
    return found
