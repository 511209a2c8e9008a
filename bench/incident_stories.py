"""The incidents of `bench/run incidents`: what happens to a database, and the statement that may suffer from it.

MySQL and MariaDB look a constant up in the index itself, so their statistics go wrong in joins. There an incident is
about 1,000 shops, which a report joins to their sales. PostgreSQL chooses among indexes by its statistics. There it is
about 150,000 orders, among which a page looks up those of one customer.
"""

from __future__ import annotations

import time

from guard import numbers
from servers import Server, refreshes_by_itself

SALES = 50_000


class Incident:
    """Each has tables of its own, and an administrator's connection to itself."""

    columns = {"mark": "n % 3"}  # with SQL for their values in the row number n
    where = "mark = 1"
    culprits = ["mark"]  # the statistics of which a report should name one
    starts_with_histograms = True
    time_limit = 20.0  # of the application's calls, in seconds
    repeats_every = 0.0  # seconds

    def __init__(self, server: Server) -> None:
        self.server = server
        self.sql = server.sql
        self.name = "".join("_" + letter.lower() if letter.isupper() else letter for letter in type(self).__name__)[1:]
        self.is_postgres = server.is_postgres
        self.table = self.name + ("_orders" if self.is_postgres else "_shops")
        self.rows = 150_000 if self.is_postgres else 1000
        # The rows that an incident is usually about.
        self.some = "id % 2 = 0" if self.is_postgres else "id % 4 = 0"

    def happen(self) -> None:
        raise NotImplementedError

    def rows_sql(self, count: int, first: int = 0, **values: str) -> str:
        fields = ", ".join(f"{values.get(column, value)} AS {column}" for column, value in self.columns.items())
        return f"SELECT n + {first} AS id, n % 7499 AS customer, md5(concat(n)) AS note, {fields} FROM {numbers(self.server, count)}"

    def create_subject(self, table: str, options: str = "") -> None:
        key = "" if options else " PRIMARY KEY"
        self.sql(f"CREATE TABLE {table} (id INT{key}, customer INT, note CHAR(32), {' INT, '.join(self.columns)} INT) {options}")
        if self.is_postgres:
            self.sql(f"CREATE INDEX ON {table} (customer); CREATE INDEX ON {table} ({', '.join(self.columns)})")

    def create_sales(self) -> None:
        if self.is_postgres:
            return
        self.sql(f"CREATE TABLE {self.name}_days (id INT PRIMARY KEY, KEY (week)) SELECT n id, n DIV 7 week FROM {numbers(self.server, 997)}")
        self.sql(
            f"CREATE TABLE {self.name}_sales (id INT PRIMARY KEY, KEY (shop), KEY (day))"
            f" SELECT n id, 1 + n % 1000 shop, 1 + n % 997 day FROM {numbers(self.server, SALES)}"
        )
        self.sql(f"ANALYZE TABLE {self.name}_days, {self.name}_sales")

    def create(self) -> None:
        self.create_subject(self.table)
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(self.rows)}")
        self.create_sales()
        self.analyze_at_first()

    def analyze_at_first(self) -> None:
        if self.is_postgres:
            # PostgreSQL learns of the loaded rows late, and would take them for changes since the ANALYZE.
            self.sql("SELECT pg_stat_force_next_flush()")
            self.sql(f"VACUUM ANALYZE {self.table}")
            return
        self.sql(f"ANALYZE TABLE {self.table}")
        if self.starts_with_histograms:
            self.analyze()

    def analyze(self) -> None:
        """As a DBA's job does it."""
        if self.is_postgres:
            self.sql(f"ANALYZE {self.table}")
        elif self.server.kind == "mariadb":
            self.sql(f"ANALYZE TABLE {self.table} PERSISTENT FOR ALL")
        else:
            automatic = "AUTO UPDATE" if refreshes_by_itself("mysql", self.server.version) else ""
            self.sql(f"ANALYZE TABLE {self.table} UPDATE HISTOGRAM ON {', '.join(self.columns)} {automatic}")

    def query(self, selected: str = "") -> str:
        if self.is_postgres:
            return f"SELECT {selected}max(note) FROM {self.table} WHERE customer = 8 AND {self.where}"
        return (
            f"SELECT {selected}MAX(t.id + s.customer) FROM {self.name}_sales t JOIN {self.table} s ON s.id = t.shop"
            f" JOIN {self.name}_days d ON d.id = t.day WHERE {self.where} AND d.week = 50"
        )

    def write(self) -> str:
        """What the application also does, each second."""
        return f"UPDATE {self.table} SET note = md5(note) WHERE id = 5"


class UnluckySample(Incident):
    """A job analyzes with a small sample, as in the first stage after an upgrade, and the sample misses the rare values."""

    where = "mark IS NOT NULL"

    def __init__(self, server: Server) -> None:
        super().__init__(server)
        self.columns = {"mark": "CASE WHEN n % 100 = 0 THEN n END" if self.is_postgres else "CASE WHEN n % 10 = 0 THEN n END"}
        self.rows *= 4 if self.is_postgres else 1

    def happen(self) -> None:
        if self.server.kind == "mysql":
            self.sql("SET histogram_generation_max_mem_size = 1000000")
            self.analyze()
            return
        self.sql("SET default_statistics_target = 1" if self.is_postgres else "SET analyze_sample_percentage = 0.5")
        seen = (
            f"SELECT null_frac < 1 FROM pg_stats WHERE tablename = '{self.table}' AND attname = 'mark'"
            if self.is_postgres
            else f"SELECT nulls_ratio < 1 FROM mysql.column_stats WHERE table_name = '{self.table}' AND column_name = 'mark'"
        )
        for _ in range(500):
            self.analyze()
            if not self.sql(seen)[0][0]:
                return


class EmptyQueue(Incident):
    """Workers drain a queue, a job analyzes it just then, and it fills again."""

    columns = {"mark": "CASE WHEN n % 2 = 0 THEN 1 ELSE 0 END"}

    def happen(self) -> None:
        self.sql(f"DELETE FROM {self.table} WHERE mark = 1 OR id > 20")
        self.analyze()
        time.sleep(30)
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(self.rows - 20, 20)}")


class AnalyzeInMidBatch(Incident):
    """A batch job clears a flag and sets it again. A scheduled ANALYZE runs in between."""

    columns = {"mark": "CASE WHEN n % 2 = 0 THEN 1 ELSE 0 END"}

    def happen(self) -> None:
        self.sql(f"UPDATE {self.table} SET mark = 0 WHERE mark = 1")
        self.analyze()
        self.sql(f"UPDATE {self.table} SET mark = 1 WHERE id % 2 = 0")


class CronHistograms(Incident):
    """A job builds true histograms of three columns that say the same. The optimizer takes them to be independent."""

    columns = {"a": "n % 100", "b": "n % 100", "c": "n % 100"}
    where = "a < 12 AND b < 12 AND c < 12"
    culprits = ["a", "b", "c"]
    starts_with_histograms = False

    def happen(self) -> None:
        self.analyze()


class FrequentJob(CronHistograms):
    """That job runs every three minutes."""

    repeats_every = 180.0


class LongStatement(CronHistograms):
    """That job meets a statement from an ORM, whose select list is so long that its digest names no table."""

    def query(self, selected: str = "") -> str:
        return super().query("".join(f"MIN(customer) AS shop_customer_alias_{number}, " for number in range(40)))


class InnodbRecount(Incident):
    """New rows make an index look selective, although the keys that a join looks up are not. The server counts by itself."""

    culprits = ["index by_kind", "kind"]

    def create(self) -> None:
        self.table = self.name + "_events"
        self.sql(f"CREATE TABLE {self.name}_wanted AS SELECT n AS account, n % 40 AS kind FROM {numbers(self.server, 10)}")
        self.sql(f"CREATE TABLE {self.table} (id INT PRIMARY KEY, account INT, kind INT, note CHAR(32))")
        self.sql(f"INSERT INTO {self.table} SELECT n, n % 3001, n % 40, '' FROM {numbers(self.server, 40_000)}")
        self.sql(f"CREATE INDEX by_account ON {self.table} (account)")
        self.sql(f"CREATE INDEX by_kind ON {self.table} (kind)")
        if self.is_postgres:
            self.sql("SELECT pg_stat_force_next_flush()")
        self.sql(f"{'VACUUM ANALYZE' if self.is_postgres else 'ANALYZE TABLE'} {self.table}, {self.name}_wanted")

    def happen(self) -> None:
        self.sql(f"UPDATE {self.table} SET kind = id WHERE id > 28000")
        # MySQL's optimizer reads the new count when a connection next opens the table, as a pool's new ones do.
        time.sleep(45)
        for _ in range(2):
            self.server.another().sql(self.query())

    def query(self, selected: str = "") -> str:
        return f"SELECT MAX(e.note) FROM {self.name}_wanted w JOIN {self.table} e ON e.account = w.account AND e.kind = w.kind"


class NewTenant(Incident):
    """A new tenant brings 8% more rows, which is too few for the server to analyze by itself."""

    columns = {"mark": "n % 5"}
    where = "mark = 9"

    def __init__(self, server: Server) -> None:
        super().__init__(server)
        self.rows *= 4 if self.is_postgres else 1

    def create(self) -> None:
        super().create()
        if not self.is_postgres:
            # The sales of the new tenant's shops are imported ahead of the shops.
            self.sql(f"DELETE FROM {self.table} WHERE id > 920")
            self.analyze_at_first()

    def happen(self) -> None:
        added, first = (self.rows * 8 // 100, self.rows) if self.is_postgres else (80, 920)
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(added, first, mark='9')}")


class BulkLoad(Incident):
    """An import adds half as many rows again, with a batch number that no statistic has seen."""

    columns = {"mark": "n % 5"}
    where = "mark >= 9"

    def create(self) -> None:
        super().create()
        if not self.is_postgres:
            self.sql(f"DELETE FROM {self.table} WHERE id > 660")
            self.analyze_at_first()

    def happen(self) -> None:
        added, first = (self.rows // 2, self.rows) if self.is_postgres else (340, 660)
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(added, first, mark='9')}")


class BackfilledColumn(Incident):
    """A column was analyzed while it was all NULL. Then a migration fills it."""

    columns = {"mark": "NULLIF(0, 0)"}

    def happen(self) -> None:
        self.sql(f"UPDATE {self.table} SET mark = 1 WHERE {self.some}")


class CancelledCalls(AnalyzeInMidBatch):
    """As in that batch job, but the slow plan outlasts the application's time limit, so no call ends well."""

    time_limit = 0.1

    def query(self, selected: str = "") -> str:
        if not self.is_postgres:
            return super().query()
        return (
            f"WITH x AS MATERIALIZED (SELECT id FROM {self.table} WHERE mark = 1 AND id < 6000),"
            f" y AS MATERIALIZED (SELECT id FROM {self.table} WHERE mark = 1 AND id < 5000) SELECT max(id) FROM x JOIN y USING (id)"
        )


class RestoredDump(Incident):
    """The table is restored from a dump, and takes the old one's place. The dump has no statistics."""

    columns = {"a": "n % 2", "b": "n % 2", "c": "n % 2"}
    where = "a = 1 AND b = 1 AND c = 1"
    culprits = ["a", "b", "c"]

    def happen(self) -> None:
        self.create_subject(self.table + "_restored")
        self.sql(f"INSERT INTO {self.table}_restored {self.rows_sql(self.rows)}")
        if self.is_postgres:
            self.sql(f"DROP TABLE {self.table}; ALTER TABLE {self.table}_restored RENAME TO {self.table}")
        else:
            self.sql(f"RENAME TABLE {self.table} TO {self.table}_replaced, {self.table}_restored TO {self.table}")
            self.sql(f"DROP TABLE {self.table}_replaced")


class NewPartition(Incident):
    """The month's partition was made ahead of time, and analyzed while it was empty. Then the month begins."""

    columns = {"mark": "1"}
    where = "mark = 2"
    culprits = ["mark", "row count"]

    def create(self) -> None:
        if self.is_postgres:
            self.create_subject(self.table, "PARTITION BY LIST (mark)")
            for month in (1, 2):
                self.sql(f"CREATE TABLE {self.table}_{month} PARTITION OF {self.table} FOR VALUES IN ({month})")
        else:
            self.create_subject(self.table, "PARTITION BY LIST (mark) (PARTITION p1 VALUES IN (1), PARTITION p2 VALUES IN (2))")
            self.sql(f"ALTER TABLE {self.table} ADD PRIMARY KEY (id, mark)")
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(self.rows * 6 // 10)}")
        self.create_sales()
        self.analyze_at_first()

    def happen(self) -> None:
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(self.rows * 4 // 10, self.rows * 6 // 10, mark='2')}")


class TrueButWorse(Incident):
    """The newest rows get a value. Once the optimizer knows how common that is, it looks for the first ten in key order."""

    columns = {"mark": "0"}

    def __init__(self, server: Server) -> None:
        super().__init__(server)
        self.rows = 100_000 if self.is_postgres else 20_000

    def create(self) -> None:
        self.create_subject(self.table)
        if not self.is_postgres:
            self.sql(f"CREATE INDEX by_mark ON {self.table} (mark)")
        self.sql(f"INSERT INTO {self.table} {self.rows_sql(self.rows)}")
        self.sql(f"UPDATE {self.table} SET mark = 1 WHERE id > {self.rows - 50}")
        self.analyze_at_first()

    def happen(self) -> None:
        self.sql(f"UPDATE {self.table} SET mark = 1 WHERE id > {self.rows - 1500}")
        self.analyze()

    def query(self, selected: str = "") -> str:
        return f"SELECT note FROM {self.table} WHERE mark = 1 ORDER BY id LIMIT 10"


INCIDENTS: list[type[Incident]] = [
    UnluckySample,
    EmptyQueue,
    AnalyzeInMidBatch,
    CronHistograms,
    FrequentJob,
    LongStatement,
    InnodbRecount,
    NewTenant,
    BulkLoad,
    BackfilledColumn,
    CancelledCalls,
    RestoredDump,
    NewPartition,
    TrueButWorse,
]
