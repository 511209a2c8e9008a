"""Seeded order tables in every key shape, kept in memory so that true counts are exact."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

import numpy as np

Array = np.ndarray[Any, Any]

STATUSES = ["cancelled", "delivered", "lost", "paid", "returned", "shipped"]
STATUS_SHARES = [0.04, 0.70, 0.002, 0.08, 0.018, 0.16]
EPOCH = 1_700_000_000
SPAN_SECONDS = 2 * 365 * 86400
COLUMNS = ["customer", "status", "amount", "created_at", "reference"]
COLUMNS_DDL = (
    "customer INT NOT NULL, status VARCHAR(16) NOT NULL, amount DECIMAL(10,2), "
    "created_at DATETIME NOT NULL, reference VARCHAR(32) NOT NULL"
)


@dataclass
class Orders:
    """One array per column, in insertion order. `amount` is in cents, and -1 is NULL."""

    customer: Array
    status: Array
    amount: Array
    created_at: Array
    reference: Array


def make_orders(rows: int, rng: np.random.Generator) -> Orders:
    """A long-tailed customer, a skewed status, a log-normal amount, growing traffic, unique text."""
    amount = np.minimum(rng.lognormal(8.0, 1.0, rows), 1e9).astype(np.int64)
    amount[rng.random(rows) < 0.08] = -1
    waits = rng.exponential(1.0, rows) / np.linspace(1.0, 3.0, rows)
    return Orders(
        customer=np.exp(rng.random(rows) * np.log(1e6)).astype(np.int64),
        status=rng.choice(len(STATUSES), rows, p=STATUS_SHARES),
        amount=amount,
        created_at=EPOCH + (np.cumsum(waits) * SPAN_SECONDS / waits.sum()).astype(np.int64),
        reference=rng.integers(0, 2**63, rows),
    )


@dataclass
class Keys:
    """The order in which rows lie in the table, and their key fields as LOAD DATA text."""

    order: Array
    fields: Callable[[Array], list[str]]


def _integers(ids: Array) -> Keys:
    return Keys(np.arange(len(ids)), lambda rows: list(map(str, ids[rows].tolist())))


def _dense(orders: Orders, _: np.random.Generator) -> Keys:
    return _integers(np.arange(1, len(orders.reference) + 1))


def _gaps(orders: Orders, rng: np.random.Generator) -> Keys:
    """The oldest fifth is thinned to a tenth, 40 ranges are purged, and the sequence jumps twice."""
    rows = len(orders.reference)
    steps = np.ones(rows, dtype=np.int64)
    steps[: rows // 5] = rng.geometric(0.1, rows // 5)
    steps[rng.integers(0, rows, 40)] += rows // 50
    steps[[rows // 2, rows * 9 // 10]] += [10**9, 10**14]
    return _integers(np.cumsum(steps))


def _time_based(orders: Orders, rng: np.random.Generator) -> Keys:
    """Milliseconds shifted left by 22 bits; a fifth of the rows arrive in 100 bulk imports."""
    rows = len(orders.reference)
    steps = rng.geometric(rows / (SPAN_SECONDS * 1000), rows) << 22
    for start in rng.integers(0, rows, 100):
        steps[start : start + rows // 500] = 1
    return _integers(np.cumsum(steps))


def _tenant(orders: Orders, rng: np.random.Generator) -> Keys:
    """5,000 tenants of Zipf-distributed size, numbered at random."""
    rows = len(orders.reference)
    tenants = rng.permutation(5000)[np.exp(rng.random(rows) * np.log(5000)).astype(np.int64)]
    return Keys(
        np.argsort(tenants, kind="stable"),
        lambda part: [f"{t}\t{i}" for t, i in zip(tenants[part].tolist(), part.tolist())],
    )


def _uuid(orders: Orders, rng: np.random.Generator) -> Keys:
    high = rng.integers(0, 2**64, len(orders.reference), dtype=np.uint64)
    return Keys(
        np.argsort(high),
        lambda part: [f"{h:016x}{i:016x}" for h, i in zip(high[part].tolist(), part.tolist())],
    )


def _string(orders: Orders, rng: np.random.Generator) -> Keys:
    """A skewed region prefix and a serial number."""
    names = ["apac", "eu", "latam", "us"]
    regions = rng.choice(4, len(orders.reference), p=[0.1, 0.25, 0.02, 0.63])
    return Keys(
        np.argsort(regions, kind="stable"),
        lambda part: [f"{names[r]}-{i:010d}" for r, i in zip(regions[part].tolist(), part.tolist())],
    )


@dataclass
class Shape:
    """A key shape: its columns, its keys, and how LOAD DATA fills them."""

    ddl: str
    keys: Callable[[Orders, np.random.Generator], Keys]
    load_fields: str = "id"
    load_set: str = ""
    options: str = ""


SHAPES = {
    "integer": Shape("id BIGINT PRIMARY KEY", _dense),
    "gaps": Shape("id BIGINT PRIMARY KEY", _gaps),
    "time_based": Shape("id BIGINT PRIMARY KEY", _time_based),
    "tenant": Shape("tenant INT, id BIGINT, PRIMARY KEY (tenant, id)", _tenant, "tenant, id"),
    "uuid": Shape("id BINARY(16) PRIMARY KEY", _uuid, "@id", "SET id = UNHEX(@id)"),
    "string": Shape("id VARCHAR(24) PRIMARY KEY", _string),
    "partitioned": Shape("id BIGINT PRIMARY KEY", _dense, options="PARTITION BY HASH (id) PARTITIONS 8"),
    "no_key": Shape("id BIGINT", _dense),
}


def amount_text(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02d}"


def reference_text(reference: int) -> str:
    return f"{reference:016x}"


def time_texts(seconds: Array) -> list[str]:
    texts = np.datetime_as_string(seconds.astype("datetime64[s]")).tolist()
    return [text.replace("T", " ") for text in texts]


def write_rows(path: Path, orders: Orders, keys: Keys) -> None:
    """Writes the table in key order, as LOAD DATA and COPY read it."""
    null = "\\N"
    with path.open("w") as out:
        for start in range(0, len(keys.order), 200_000):
            part = keys.order[start : start + 200_000]
            out.writelines(
                f"{key}\t{customer}\t{STATUSES[status]}\t{amount_text(cents) if cents >= 0 else null}"
                f"\t{created}\t{reference_text(reference)}\n"
                for key, customer, status, cents, created, reference in zip(
                    keys.fields(part),
                    orders.customer[part].tolist(),
                    orders.status[part].tolist(),
                    orders.amount[part].tolist(),
                    time_texts(orders.created_at[part]),
                    orders.reference[part].tolist(),
                )
            )
