"""The application of `bench/run live`: a shop platform with many tenants, as a seeded schedule of calls.

A minute of the run is a day in the shop, which starts with 120 days of orders and keeps that many. Meanwhile tenants
arrive, a fraud check starts to put orders on hold, one carrier falls behind, and `orders.channel` is backfilled. The
indexes are the foreign keys, and those that the order lists need.
"""

from __future__ import annotations

import random
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any, Callable

DAY = 60.0
KEPT_DAYS = 120
START = datetime(2026, 3, 1)
COUNTRIES = ["US", "DE", "GB", "FR", "IN", "BR", "JP", "CA", "NL", "ES", "SE", "PL", "MX", "NO", "PT", "NZ"]
CATEGORIES = [f"category {number}" for number in range(30)]
CARRIERS = ["post", "express", "courier", "freight"]
CHANNELS = ["web", "app", "marketplace", "phone"]
PLANS = ["free", "team", "business", "enterprise"]

TABLES = {
    "tenants": "id INT PRIMARY KEY, plan VARCHAR(12), created_at {time}",
    "products": "id INT PRIMARY KEY, category VARCHAR(20), price INT",
    "customers": "id INT PRIMARY KEY, tenant_id INT, country CHAR(2), segment VARCHAR(12), created_at {time}, last_seen {time}",
    "orders": "id INT PRIMARY KEY, tenant_id INT, customer_id INT, status VARCHAR(12), channel VARCHAR(12), total INT, created_at {time}",
    "items": "id INT PRIMARY KEY, order_id INT, product_id INT, quantity INT",
    "payments": "id INT PRIMARY KEY, order_id INT, state VARCHAR(12), amount INT, created_at {time}",
    "shipments": "id INT PRIMARY KEY, order_id INT, carrier VARCHAR(12), state VARCHAR(12), created_at {time}",
}
INDEXES = [
    ("customers", "tenant_id"),
    ("orders", "customer_id"),
    ("orders", "tenant_id, created_at"),
    ("orders", "created_at"),
    ("items", "order_id"),
    ("items", "product_id"),
    ("payments", "order_id"),
    ("shipments", "order_id"),
]

ORDER_ITEMS = "orders o JOIN items i ON i.order_id = o.id JOIN products p ON p.id = i.product_id"
QUERIES = {
    "page: order": f"SELECT o.status, p.category, i.quantity, y.state, s.state, c.country, t.plan FROM {ORDER_ITEMS}"
    " JOIN customers c ON c.id = o.customer_id JOIN tenants t ON t.id = o.tenant_id JOIN payments y ON y.order_id = o.id"
    " LEFT JOIN shipments s ON s.order_id = o.id WHERE o.id = %s",
    "page: customer": "SELECT id, status, total FROM orders WHERE customer_id = %s ORDER BY created_at DESC LIMIT 20",
    "page: open orders": "SELECT o.id, o.total, c.country FROM orders o JOIN customers c ON c.id = o.customer_id"
    " WHERE o.tenant_id = %s AND o.status = %s AND o.created_at >= %s ORDER BY o.created_at DESC LIMIT 25",
    "dashboard: sales today": f"SELECT p.category, SUM(i.quantity * p.price) FROM {ORDER_ITEMS}"
    " WHERE o.tenant_id = %s AND o.created_at >= %s GROUP BY p.category",
    "dashboard: new customers": "SELECT c.country, COUNT(*), SUM(o.total) FROM customers c JOIN orders o ON o.customer_id = c.id"
    " WHERE c.created_at >= %s AND o.status <> 'cancelled' GROUP BY c.country",
    "dashboard: new tenants": "SELECT t.id, COUNT(DISTINCT o.customer_id), SUM(y.amount) FROM tenants t JOIN orders o ON o.tenant_id = t.id"
    " JOIN payments y ON y.order_id = o.id WHERE t.created_at >= %s AND y.state = 'settled' GROUP BY t.id",
    "dashboard: failed payments": "SELECT t.plan, COUNT(*), SUM(y.amount) FROM payments y JOIN orders o ON o.id = y.order_id"
    " JOIN tenants t ON t.id = o.tenant_id WHERE y.state = 'failed' AND y.created_at >= %s GROUP BY t.plan",
    "dashboard: late shipments": "SELECT s.carrier, COUNT(*) FROM shipments s JOIN orders o ON o.id = s.order_id"
    " JOIN customers c ON c.id = o.customer_id WHERE s.state = 'delayed' AND s.created_at >= %s AND c.segment = %s GROUP BY s.carrier",
    "dashboard: orders on hold": "SELECT c.segment, COUNT(*), SUM(y.amount) FROM orders o JOIN customers c ON c.id = o.customer_id"
    " JOIN payments y ON y.order_id = o.id WHERE o.status = 'on_hold' AND c.country = %s GROUP BY c.segment",
    "report: countries": "SELECT c.country, COUNT(*), SUM(o.total) FROM orders o JOIN customers c ON c.id = o.customer_id"
    " WHERE o.status = 'delivered' AND c.segment = %s GROUP BY c.country",
    "report: channel": f"SELECT p.id, SUM(i.quantity) FROM {ORDER_ITEMS} WHERE o.channel = %s AND p.category = %s GROUP BY p.id",
    "report: refunds": f"SELECT p.category, SUM(i.quantity * p.price) FROM {ORDER_ITEMS} JOIN payments y ON y.order_id = o.id"
    " JOIN tenants t ON t.id = o.tenant_id WHERE y.state = 'refunded' AND t.plan = %s GROUP BY p.category",
}

Row = tuple[Any, ...]
Statement = tuple[str, Row]


@dataclass
class Call:
    at: float
    kind: str
    statements: list[Statement]


def clock(seconds: float) -> str:
    """The shop's time at a second of the run."""
    return (START + timedelta(days=seconds / DAY)).isoformat(" ", "seconds")


def insert(table: str, row: Row) -> Statement:
    return f"INSERT INTO {table} VALUES ({', '.join(['%s'] * len(row))})", row


class Shop:
    """`rows` is what the tables start with, and `clients` what each client then calls. Every other one prepares."""

    def __init__(self, seed: int, orders: int, seconds: float) -> None:
        self.random = random.Random(seed)
        self.seconds = seconds
        self.gap = KEPT_DAYS * DAY / orders
        self.first_orders = orders
        self.orders = self.customers = 0
        self.customers_of: list[list[int]] = []
        self.sizes: list[float] = []
        self.weights: list[float] = []
        self.rows: dict[str, list[Row]] = {table: [] for table in TABLES}
        self.clients: list[list[Call]] = [[] for _ in range(6)]
        self.fraud_check_at, self.strike_at = (self.random.uniform(0.2, 0.6) * seconds for _ in range(2))
        self.make_history()
        self.make_writes()
        self.make_reads()
        for calls in self.clients:
            calls.sort(key=lambda call: call.at)

    def skewed(self, values: list[Any]) -> Any:
        return self.random.choices(values, [1 / rank for rank in range(1, len(values) + 1)])[0]

    def new_tenant(self, at: float, size: float) -> Row:
        self.customers_of.append([])
        self.sizes.append(size)
        self.weights = list(accumulate(self.sizes))
        return len(self.sizes), self.skewed(PLANS), clock(at)

    def some_tenant(self) -> int:
        return self.random.choices(range(1, len(self.sizes) + 1), cum_weights=self.weights)[0]

    def some_segment(self) -> str:
        return self.random.choices(["consumer", "business", "vip"], [80, 18, 2])[0]

    def new_order(self, at: float) -> list[tuple[str, Row]]:
        """An order of the past has run its course, and has no channel."""
        rows: list[tuple[str, Row]] = []
        tenant, when, past = self.some_tenant(), clock(at), at < 0
        known = self.customers_of[tenant - 1]
        if not known or self.random.random() < 0.2:
            self.customers += 1
            known.append(self.customers)
            rows.append(("customers", (self.customers, tenant, self.skewed(COUNTRIES), self.some_segment(), when, when)))
        self.orders += 1
        order, total = self.orders, int(self.random.lognormvariate(8, 1))
        payment = self.random.choices(["settled", "failed", "refunded"], [96, 3, 1])[0]
        status = "cancelled" if payment == "failed" else "delivered" if past else "paid"
        if status == "paid" and at > self.fraud_check_at and self.random.random() < 0.3:
            status = "on_hold"
        rows.append(("orders", (order, tenant, self.random.choice(known), status, None if past else self.skewed(CHANNELS), total, when)))
        for line in range(self.random.choice([1, 1, 2, 3])):
            rows.append(("items", (3 * order + line, order, int(2000 * self.random.random() ** 2) + 1, self.random.randint(1, 4))))
        rows.append(("payments", (order, order, payment, total, when)))
        if status == "delivered":
            rows.append(("shipments", (order, order, self.skewed(CARRIERS), "delivered", when)))
        return rows

    def make_history(self) -> None:
        began = -KEPT_DAYS * DAY
        self.rows["tenants"] = [self.new_tenant(began - self.random.uniform(0, 700) * DAY, 1 / rank) for rank in range(1, 301)]
        self.rows["products"] = [(number, self.skewed(CATEGORIES), self.random.randint(100, 9000)) for number in range(1, 2001)]
        for number in range(self.first_orders):
            for table, row in self.new_order(began + number * self.gap):
                self.rows[table].append(row)

    def call(self, pair: int, at: float, kind: str, statements: list[Statement]) -> None:
        if at < self.seconds:
            self.clients[2 * pair + self.random.randrange(2)].append(Call(at, kind, statements))

    def ship(self, order: int, at: float) -> None:
        carrier = self.skewed(CARRIERS)
        late = self.random.random() < (0.8 if carrier == "express" and at > self.strike_at else 0.02)
        set_status = "UPDATE orders SET status = %s WHERE id = %s"
        row = (order, order, carrier, "delayed" if late else "in_transit", clock(at))
        self.call(0, at, "write: fulfil", [insert("shipments", row), (set_status, ("shipped", order))])
        arrival: list[Statement] = [("UPDATE shipments SET state = 'delivered' WHERE order_id = %s", (order,)), (set_status, ("delivered", order))]
        self.call(0, at + self.random.uniform(1, 3) * DAY * (3 if late else 1), "write: fulfil", arrival)

    def make_writes(self) -> None:
        for number in range(int(self.seconds / self.gap)):
            at = number * self.gap
            if self.random.random() < self.gap / DAY:
                self.call(0, at, "write: order", [insert("tenants", self.new_tenant(at, 0.5 * self.random.random() ** 2))])
            rows = self.new_order(at)
            self.call(0, at, "write: order", [insert(table, row) for table, row in rows])
            if dict(rows)["orders"][3] == "paid":
                self.ship(self.orders, at + self.random.uniform(0.2, 1) * DAY)
        batches = int(self.seconds / 5)
        for batch in range(batches):
            kept = int((batch + 1) * 5 / self.gap)
            purge: list[Statement] = [(f"DELETE FROM {table} WHERE order_id <= %s", (kept,)) for table in ("items", "payments", "shipments")]
            self.call(2, 5 * batch + 1, "write: purge", [*purge, ("DELETE FROM orders WHERE id <= %s", (kept,))])
        backfill = "UPDATE orders SET channel = CASE WHEN MOD(id, 20) = 0 THEN 'phone' WHEN MOD(id, 4) = 1 THEN 'app' ELSE 'web' END"
        began = self.random.uniform(0.1, 0.5) * self.seconds
        for first in range(0, self.first_orders, 500):
            at = began + 0.3 * self.seconds * first / self.first_orders
            self.call(2, at, "write: backfill", [(backfill + " WHERE id BETWEEN %s AND %s", (first + 1, first + 500))])

    def make_reads(self) -> None:
        def orders_at(at: float) -> int:
            return self.first_orders + int(at / self.gap)

        def tenant_at(at: float) -> int:
            """One of those that had arrived, by and large, and the larger the likelier."""
            while (tenant := self.some_tenant()) > 300 + at / DAY:
                pass
            return tenant

        # The pair of clients, the seconds between calls, and the parameters at a time.
        habits: dict[str, tuple[int, float, Callable[[float], Row]]] = {
            "page: order": (0, 0.2, lambda at: (orders_at(at) - int(self.random.expovariate(1 / 2000)),)),
            "page: customer": (0, 0.5, lambda at: (self.random.randint(1, len(self.rows["customers"])),)),
            "page: open orders": (0, 1, lambda at: (tenant_at(at), self.skewed(["paid", "shipped", "on_hold"]), clock(at - 7 * DAY))),
            "dashboard: sales today": (1, 2, lambda at: (tenant_at(at), clock(at - DAY))),
            "dashboard: new customers": (1, 8, lambda at: (clock(at - DAY),)),
            "dashboard: new tenants": (1, 8, lambda at: (clock(at - 7 * DAY),)),
            "dashboard: failed payments": (1, 8, lambda at: (clock(at - DAY),)),
            "dashboard: late shipments": (1, 8, lambda at: (clock(at - 7 * DAY), self.some_segment())),
            "dashboard: orders on hold": (1, 8, lambda at: (self.skewed(COUNTRIES),)),
            "report: countries": (2, 30, lambda at: (self.some_segment(),)),
            "report: channel": (2, 30, lambda at: (self.skewed(CHANNELS), self.skewed(CATEGORIES))),
            "report: refunds": (2, 30, lambda at: (self.skewed(PLANS),)),
        }
        for kind, (pair, gap, parameters) in habits.items():
            for number in range(int(self.seconds / gap)):
                at = (number + self.random.random()) * gap
                self.call(pair, at, kind, [(QUERIES[kind], parameters(at))])
        for second in range(int(self.seconds)):
            seen = (clock(second), self.random.randint(1, len(self.rows["customers"])))
            self.call(1, second + self.random.random(), "write: visit", [("UPDATE customers SET last_seen = %s WHERE id = %s", seen)])
