"""Seeded columns of many kinds. A value is a whole number, which its type spells in an order-preserving way."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Callable

import numpy as np

from dataset import Array
from predicates import Predicate

NULL = -1
# Beyond every ordinary value; as a date it lies in the year 9939.
FAR = 2_900_000
EPOCH = datetime(2000, 1, 1)
LONG_PREFIX = "https://files.example.test/customer-uploads/all/"


@dataclass
class Type:
    ddl: str
    expression: str  # of the number {}, for LOAD DATA
    literal: Callable[[int], str]
    most_values: int = 1_000_000


def for_postgres(sql: str) -> str:
    """Respells the types and expressions of this file."""
    sql = re.sub(r"INTERVAL \{\} (\w+)", r"{} * INTERVAL '1 \1'", sql).replace("LPAD({}", "LPAD({}::text")
    return sql.replace("DATETIME", "TIMESTAMP").replace("DOUBLE", "FLOAT8").replace("/ 100", "/ 100.0")


def text_type(prefix: str) -> Type:
    return Type(
        f"VARCHAR({len(prefix) + 10})", f"CONCAT('{prefix}', LPAD({{}}, 7, '0'))", lambda v: f"'{prefix}{v:07}'"
    )


TYPES = {
    "int": Type("INT", "{}", str),
    "decimal": Type("DECIMAL(10,2)", "{} / 100", lambda v: f"{v / 100:.2f}"),
    "double": Type("DOUBLE", "{} / 8e0", lambda v: str(v / 8)),
    "date": Type("DATE", "DATE '2000-01-01' + INTERVAL {} DAY", lambda v: f"'{EPOCH + timedelta(v):%Y-%m-%d}'", 5000),
    "datetime": Type(
        "DATETIME",
        "TIMESTAMP '2000-01-01 00:00:00' + INTERVAL {} MINUTE",
        lambda v: f"'{EPOCH + timedelta(minutes=v)}'",
    ),
    "code": text_type("k"),
    "label": text_type("customer-invoice-"),
    "url": text_type(LONG_PREFIX),
}
DISTRIBUTIONS = ["uniform", "long-tailed", "bimodal", "outliers", "sentinel", "mostly NULL"]
LAYOUTS = ["random", "ascending", "runs", "cycles", "late arrivals"]


def draw_values(distribution: str, values: int, rows: int, rng: np.random.Generator) -> Array:
    unit = rng.random(rows)
    if distribution == "long-tailed":
        unit = (np.exp(unit * np.log(values + 1)) - 1) / values
    if distribution == "bimodal":
        unit = np.clip(rng.normal(np.where(unit < 0.7, 0.15, 0.8), 0.04), 0, 0.999999)
    drawn: Array = (unit * values).astype(np.int64)
    odd = rng.random(rows)
    if distribution == "outliers":
        drawn[odd < 0.002] = rng.integers(values, FAR, int((odd < 0.002).sum()))
    if distribution == "sentinel":
        drawn[odd < 0.15] = FAR
    if distribution == "mostly NULL":
        drawn[odd < 0.95] = NULL
    return drawn


def arrange(drawn: Array, layout: str, rng: np.random.Generator) -> Array:
    """Puts random values into an order along the key."""
    rows = len(drawn)
    if layout == "runs":
        length = int(np.exp(rng.uniform(np.log(5), np.log(rows / 100))))
        return np.asarray(drawn[np.cumsum(rng.random(rows) < 1 / length)])
    if layout == "cycles":
        period = int(np.exp(rng.uniform(np.log(7), np.log(rows / 3))))
        return np.asarray(np.sort(drawn)[np.argsort(np.argsort(np.arange(rows) % period, kind="stable"))])
    if layout == "random":
        return drawn
    ordered: Array = np.sort(drawn)
    if layout == "late arrivals":
        late = np.flatnonzero(rng.random(rows) < 0.05)
        ordered[late] = ordered[(late * rng.random(len(late))).astype(np.int64)]
    return ordered


@dataclass
class Column:
    name: str
    type: str
    distribution: str
    layout: str
    distinct: int
    values: Array

    def predicates(self, rng: np.random.Generator) -> list[Predicate]:
        """Ranges hold from 0.1% to 50% of the values, log-uniformly. Half of the compared values are drawn by value."""
        rows = len(self.values)
        ordered = np.sort(self.values[self.values != NULL])
        literal = TYPES[self.type].literal

        def share(low: int, high: int) -> float:
            return float(np.searchsorted(ordered, high, "right") - np.searchsorted(ordered, low)) / rows

        def at(quantile: float) -> int:
            return int(ordered[int(quantile * (len(ordered) - 1))])

        found = [Predicate("null", f"{self.name} IS NULL", 1 - len(ordered) / rows)]
        if len(ordered) == 0:
            return found
        for size in np.exp(rng.uniform(np.log(0.001), np.log(0.5), 20)):
            start = rng.uniform(0, 1 - size)
            low, high = at(start), at(start + size)
            found.append(Predicate("range", f"{self.name} BETWEEN {literal(low)} AND {literal(high)}", share(low, high)))
        for size in np.exp(rng.uniform(np.log(0.001), np.log(0.5), 5)):
            found.append(Predicate("recent", f"{self.name} >= {literal(at(1 - size))}", share(at(1 - size), FAR)))
        for value in [*map(at, rng.random(7)), *rng.choice(np.unique(ordered), 7).tolist()]:
            found.append(Predicate("equality", f"{self.name} = {literal(value)}", share(value, value)))
        return found


def draw_column(name: str, rows: int, layout: str, rng: np.random.Generator) -> Column:
    kind = str(rng.choice(list(TYPES)))
    distribution = str(rng.choice(DISTRIBUTIONS))
    distinct = min(int(np.exp(rng.uniform(np.log(5), np.log(1e6)))), TYPES[kind].most_values)
    values = arrange(draw_values(distribution, distinct, rows, rng), layout, rng)
    return Column(name, kind, distribution, layout, distinct, values)
