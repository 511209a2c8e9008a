"""Seeded slow queries for `bench/run diagnose`, each with the cause that was planted, or with none of the statistics."""

from __future__ import annotations

from dataclasses import dataclass, field
from random import Random
from typing import Callable

from servers import Server


@dataclass
class SlowQuery:
    cause: str | None
    sql: str
    # On MySQL and MariaDB, the same with hints. PostgreSQL's plans are forced by settings.
    forced: list[str] = field(default_factory=list)
    parameters: list[str] = field(default_factory=list)


class Planter:
    """Makes the tables of one slow query, in an empty schema."""

    def __init__(self, server: Server, random: Random) -> None:
        self.server = server
        self.random = random
        self.rows = random.randrange(80_000, 200_000)

    def table(self, name: str, rows: int, columns: dict[str, tuple[str, str]], indexes: list[str] | None = None) -> None:
        """Each column has a type, and an expression of n."""
        declared = ", ".join(f"{column} {kind}" for column, (kind, _) in columns.items())
        self.server.sql(f"CREATE TABLE {name} (id int PRIMARY KEY, {declared})" + (" WITH (autovacuum_enabled = off)" * self.server.is_postgres))
        self.insert(name, 1, rows, [value for _, value in columns.values()])
        for index in indexes or []:
            self.server.sql(f"CREATE INDEX {name}_{index.replace(', ', '_')} ON {name} ({index})")
        self.server.sql(f"VACUUM {name}" if self.server.is_postgres else f"ANALYZE TABLE {name}")

    def insert(self, name: str, first: int, last: int, values: list[str]) -> None:
        self.server.sql(f"INSERT INTO {name} SELECT n, {', '.join(values)} FROM numbers.numbers WHERE n BETWEEN {first} AND {last}")

    def analyze(self, name: str, columns: str) -> None:
        forms = {"mysql": f"TABLE {name} UPDATE HISTOGRAM ON {columns} WITH 256 BUCKETS", "mariadb": f"TABLE {name} PERSISTENT FOR COLUMNS ({columns}) INDEXES ()"}
        self.server.sql("ANALYZE " + forms.get(self.server.kind, name))

    def scattered(self, values: int) -> str:
        """From 0 to below `values`, independent of other such columns."""
        return f"n * {self.random.randrange(1001, 9999)} % {self.random.choice([1_000_003, 999_983, 524_287])} * {self.random.randrange(301, 999)} % 65521 % {values}"

    def padding(self) -> tuple[str, str]:
        return "varchar(80)", f"repeat('x', {self.random.randrange(10, 70)})"

    # MySQL and MariaDB: a star, where the question is which side to start from.

    def star(self, columns: dict[str, tuple[str, str]], condition: str, cause: str, days_share: float = 0) -> SlowQuery:
        shops, days = self.random.randrange(1500, 3000), self.random.randrange(700, 1000)
        self.table("shops", shops, columns)
        self.table("days", days, {"season": ("int", "n")}, ["season"])
        self.table("sales", self.rows, {"shop": ("int", "1 + " + self.scattered(shops)), "day": ("int", "1 + " + self.scattered(days)), "note": self.padding()}, ["shop", "day"])
        seasons = round(days * (days_share or self.random.uniform(0.05, 0.08)))
        where = f"WHERE s.id = t.shop AND d.id = t.day AND {condition} AND d.season <= {seasons}"
        select = "COUNT(*), MAX(t.note) FROM"
        return SlowQuery(cause, f"SELECT {select} sales t, shops s, days d {where}",
                         [f"SELECT STRAIGHT_JOIN {select} {tables} {where}" for tables in ("shops s, sales t, days d", "days d, sales t, shops s")])

    def missing_histogram(self) -> SlowQuery:
        return self.star({"size": ("int", self.scattered(1000))}, f"s.size < {self.random.randrange(2, 5)}", "missing_histogram")

    def stale_histogram(self) -> SlowQuery:
        query = self.star({"state": ("varchar(9)", "CASE WHEN n % 10 < 7 THEN 'open' ELSE 'closed' END")}, "s.state = 'open'", "stale_histogram")
        self.analyze("shops", "state")
        self.server.sql(f"UPDATE shops SET state = 'closed' WHERE id > {self.random.randrange(5, 12)}")
        return query

    def dependent_columns(self) -> SlowQuery:
        values = self.random.randrange(80, 120)
        limit = values // 8
        query = self.star({column: ("int", f"n % {values}") for column in "abc"}, f"s.a < {limit} AND s.b < {limit} AND s.c < {limit}", "dependent_columns", 0.01)
        self.analyze("shops", "a, b, c")
        return query

    def expression(self) -> SlowQuery:
        value = self.random.randrange(400)
        if self.random.random() < 0.5:
            return self.star({"code": ("varchar(20)", "concat('Shop', n % 400)")}, f"lower(s.code) = 'shop{value}'", "expression")
        return self.star({"data": ("json", "json_object('zone', n % 400)")}, f"json_value(s.data, '$.zone') = '{value}'", "expression")

    def parameter(self) -> SlowQuery:
        query = self.star({"size": ("int", self.scattered(1000))}, "s.size < ?", "parameter")
        self.analyze("shops", "size")
        query.parameters = [str(self.random.randrange(2, 5))]
        return query

    def row_count(self) -> SlowQuery:
        self.table("events", 3, {"shop": ("int", "n"), "note": self.padding()}, ["shop"])
        self.server.sql("ANALYZE TABLE events PERSISTENT FOR COLUMNS () INDEXES ()")
        self.insert("events", 4, self.rows, ["1 + " + self.scattered(3000), "'x'"])
        self.table("shops", 3000, {"town": ("int", "n % 100")}, ["town"])
        self.server.sql("FLUSH TABLES events")
        rest = f"COUNT(*), MAX(note) FROM shops s JOIN events e {{}} ON e.shop = s.id WHERE s.town = {self.random.randrange(100)}"
        return SlowQuery("row_count", "SELECT " + rest.format(""), ["SELECT STRAIGHT_JOIN " + rest.format("FORCE INDEX (events_shop)")])

    # MySQL and MariaDB: which index to take.

    def two_indexes(self, column: tuple[str, str], condition: str, cause: str) -> SlowQuery:
        schools = self.random.randrange(500, 900)
        self.table("schools", schools, {"town": ("int", "n DIV 4"), "grade": ("int", "n % 4")}, ["town"])
        self.table("pupils", self.rows, {"school": ("int", self.scattered(schools)), "other": column, "note": self.padding()}, ["other", "school"])
        sql = f"SELECT MAX(note) FROM schools s LEFT JOIN pupils p {{}} ON p.school = s.id AND {condition} WHERE s.town = {self.random.randrange(1, 100)}"
        return SlowQuery(cause, sql.format(""), [sql.format("FORCE INDEX (pupils_school)")])

    def wrong_rows_per_key(self) -> SlowQuery:
        query = self.two_indexes(("int", self.scattered(4)), "p.other = s.grade", "rows_per_key")
        figure = self.random.randrange(5, 40)
        if self.server.kind == "mysql":
            self.server.sql(f"UPDATE mysql.innodb_index_stats SET stat_value = {self.rows // figure} WHERE index_name = 'pupils_other' AND stat_name = 'n_diff_pfx01'")
        else:
            self.server.sql(f"REPLACE INTO mysql.index_stats VALUES ('app', 'pupils', 'pupils_other', 1, {figure})")
        self.server.sql("FLUSH TABLES pupils")
        return query

    def soft_delete(self) -> SlowQuery:
        deleted = f"IF(n % {self.random.randrange(6, 20)} = 0, '2024-01-01' + INTERVAL n MINUTE, NULL)"
        return self.two_indexes(("datetime", deleted), "p.other IS NULL", "rows_per_key")

    def skewed_lookup(self) -> SlowQuery:
        return self.two_indexes(("int", f"IF(n % {self.random.randrange(4, 9)} = 0, n, 0)"), "p.other = s.grade", "skewed_join_key")

    def long_list(self) -> SlowQuery:
        every = self.random.randrange(200, 300)
        self.table("items", self.rows, {"ref": ("int", f"IF(n % {every} = 0, n DIV {every}, NULL)"), "note": self.padding()}, ["ref"])
        sql = f"SELECT MAX(note) FROM items {{}} WHERE ref IN ({', '.join(map(str, range(1, self.random.randrange(280, 400))))})"
        return SlowQuery("rows_per_key", sql.format(""), [sql.format("FORCE INDEX (items_ref)")])

    def ordered_limit(self) -> SlowQuery:
        kinds = self.random.randrange(40, 90)
        self.table("posts", self.rows, {"kind": ("int", f"floor(n * {kinds} / {self.rows})"), "posted": ("int", "n"), "note": self.padding()}, ["kind", "posted"])
        self.analyze("posts", "kind")
        condition = "kind = 1" if self.server.is_postgres else "kind IN (1, 2)"
        sql = f"SELECT id, note FROM posts {{}} WHERE {condition} ORDER BY posted DESC LIMIT {self.random.randrange(2, 10)}"
        return SlowQuery("limit_with_order_by", sql.format(""), [sql.format("FORCE INDEX (posts_kind)")])

    # PostgreSQL: it expects few rows, and looks each up.

    def underestimated(self, columns: dict[str, tuple[str, str]], condition: str, cause: str, analyzed: bool = True) -> SlowQuery:
        self.table("events", self.rows, {"item": ("int", "1 + " + self.scattered(60_000) + " * 3"), **columns})
        self.table("items", 200_000, {"note": self.padding()})
        self.server.sql("ANALYZE items" + (", events" if analyzed else ", events (id, item)"))
        return SlowQuery(cause, f"SELECT count(*), max(note) FROM events e JOIN items i ON i.id = e.item WHERE {condition}")

    def missing_statistics(self) -> SlowQuery:
        return self.underestimated({"state": ("text", f"'s' || {self.scattered(self.random.randrange(2, 5))}")}, "e.state = 's1'", "missing_histogram", False)

    def stale_statistics(self) -> SlowQuery:
        query = self.underestimated({"state": ("text", f"'s' || {self.scattered(5)}")}, "e.state = 'new'", "stale_histogram")
        self.insert("events", self.rows + 1, self.rows + self.random.randrange(8000, 15_000), ["1 + " + self.scattered(60_000) + " * 3", "'new'"])
        return query

    def dependent_filters(self) -> SlowQuery:
        values = self.random.randrange(8, 15)
        columns = {"town": ("int", f"n % {values}"), "zip": ("text", f"'z' || n % {values}"), "zone": ("int", f"n % {values} * 3")}
        return self.underestimated(columns, "e.town = 2 AND e.zip = 'z2' AND e.zone = 6", "dependent_columns")

    def json_key(self) -> SlowQuery:
        data = f"jsonb_build_object('kind', 'k' || {self.scattered(self.random.randrange(2, 5))}, 'n', n)"
        return self.underestimated({"data": ("jsonb", data)}, "e.data ->> 'kind' = 'k1'", "expression")

    def function_of_column(self) -> SlowQuery:
        at = f"timestamp '2024-01-01' + {self.scattered(self.random.randrange(60, 150))} * interval '1 day'"
        return self.underestimated({"at": ("timestamp", at)}, "date_trunc('month', e.at) = '2024-02-01'", "expression")

    def distinct_count(self) -> SlowQuery:
        tail = self.random.randrange(15_000, 25_000)
        self.table("visits", self.rows, {"page": ("int", "1 + " + self.scattered(tail) + " * 3")})
        self.table("pages", 80_000, {"note": self.padding()})
        self.server.sql("ANALYZE pages")
        self.server.sql(f"ALTER TABLE visits ALTER page SET (n_distinct = {self.random.randrange(3, 90)}); ANALYZE visits")
        # The override has gone, and what it made is still in force.
        self.server.sql("ALTER TABLE visits ALTER page RESET (n_distinct)")
        return SlowQuery("distinct_count", "SELECT max(note), max(n) FROM (SELECT page, count(*) n FROM visits GROUP BY page) v JOIN pages p ON p.id = v.page")

    def skewed_join(self) -> SlowQuery:
        customers = self.random.randrange(10_000, 20_000)
        self.table("customers", customers, {"name": ("text", "'c' || n")}, ["name"])
        customer = f"CASE WHEN n % {self.random.randrange(2, 4)} = 0 THEN 1 ELSE 1 + {self.scattered(customers)} END"
        self.table("orders", self.rows, {"customer": ("int", customer), "item": ("int", "1 + " + self.scattered(60_000) + " * 3")}, ["customer"])
        self.table("items", 200_000, {"note": self.padding()})
        self.server.sql("ANALYZE customers, orders, items")
        return SlowQuery("skewed_join_key", "SELECT max(note) FROM customers c JOIN orders o ON o.customer = c.id JOIN items i ON i.id = o.item WHERE c.name = 'c1'")

    def generic_plan(self) -> SlowQuery:
        self.table("jobs", self.rows, {"state": ("text", f"CASE WHEN n % {self.random.randrange(2000, 5000)} = 0 THEN 'waiting' ELSE 'done' END"), "note": self.padding()})
        self.server.sql("CREATE INDEX ON jobs (id) WHERE state = 'waiting'; ANALYZE jobs")
        return SlowQuery("generic_plan", "SELECT count(*), max(note) FROM jobs WHERE state = $1", parameters=["'waiting'"])

    def emptied_table(self) -> SlowQuery:
        query = self.underestimated({"state": ("int", self.scattered(3))}, "e.state < 5", "row_count")
        # Vacuumed while nearly empty, it keeps its pages, and is then filled again.
        self.server.sql(f"DELETE FROM events WHERE id < {self.rows - self.random.randrange(5, 50)}")
        self.server.sql("VACUUM events")
        self.insert("events", 1, self.rows - 100, ["1 + " + self.scattered(60_000) + " * 3", self.scattered(3)])
        return query

    # Slow for other reasons. Half of them have no histograms, so that an estimate is off and makes no difference.

    def innocent(self, sql: str) -> SlowQuery:
        columns = {"shop": ("int", "1 + " + self.scattered(400)), "code": ("int", self.scattered(50_000)), "note": ("varchar(40)", f"concat('Order ', {self.scattered(60_000)}, '-', n)")}
        self.table("sales", self.rows, columns, ["shop"])
        self.table("shops", 400, {"code": ("int", "n * 7"), "town": ("int", "n % 40")})
        if self.server.is_postgres or self.random.random() < 0.5:
            self.analyze("sales", "code, note")
            self.analyze("shops", "code, town")
        return SlowQuery(None, sql)

    def no_index(self) -> SlowQuery:
        return self.innocent(f"SELECT id, note FROM sales WHERE code = {self.random.randrange(50_000)}")

    def wildcard(self) -> SlowQuery:
        return self.innocent(f"SELECT count(*) FROM sales WHERE lower(note) LIKE '%{self.random.randrange(1000, 9999)}%'")

    def large_report(self) -> SlowQuery:
        return self.innocent("SELECT s.town, count(DISTINCT t.code), max(note) FROM sales t JOIN shops s ON s.id = t.shop GROUP BY s.town")

    def deep_page(self) -> SlowQuery:
        return self.innocent(f"SELECT id, note FROM sales ORDER BY note, id LIMIT 20 OFFSET {self.random.randrange(40_000, 70_000)}")

    def join_without_index(self) -> SlowQuery:
        return self.innocent(f"SELECT count(*) FROM shops s JOIN sales t ON t.code = s.code WHERE s.town = {self.random.randrange(40)}")

    def repeated_subquery(self) -> SlowQuery:
        return self.innocent(f"SELECT id, (SELECT max(note) FROM sales t WHERE t.code = s.code) FROM shops s WHERE s.id <= {self.random.randrange(5, 12)}")


Family = Callable[[Planter], SlowQuery]
_COMMON: list[Family] = [Planter.missing_histogram, Planter.stale_histogram, Planter.dependent_columns, Planter.expression, Planter.wrong_rows_per_key,
                         Planter.soft_delete, Planter.skewed_lookup, Planter.long_list, Planter.ordered_limit]
_POSTGRES: list[Family] = [Planter.missing_statistics, Planter.stale_statistics, Planter.dependent_filters, Planter.json_key, Planter.function_of_column,
                           Planter.distinct_count, Planter.skewed_join, Planter.generic_plan, Planter.emptied_table, Planter.ordered_limit]
PLANTED: dict[str, list[Family]] = {"mysql": [*_COMMON, Planter.parameter], "mariadb": [*_COMMON, Planter.row_count], "pg15": _POSTGRES, "pg18": _POSTGRES}
INNOCENT: list[Family] = [Planter.no_index, Planter.wildcard, Planter.large_report, Planter.deep_page, Planter.join_without_index, Planter.repeated_subquery]
