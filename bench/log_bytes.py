"""What a refresh adds to the binary log or the WAL."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

from dataset import COLUMNS, COLUMNS_DDL, SHAPES, make_orders, write_rows
from servers import Histkeeper, Rows, Server

ROWS = 1_000_000
ROUNDS = 5


def log_position(server: Server) -> int:
    if server.is_postgres:
        return int(server.sql("SELECT pg_current_wal_insert_lsn() - '0/0'")[0][0])
    return sum(int(file[1]) for file in server.sql("SHOW BINARY LOGS"))


def log_bytes(server: Server, _: argparse.Namespace) -> Rows:
    if server.kind == "mariadb":
        server.options = "--log-bin=binlog --binlog-format=ROW"
        server.restart()
    random = np.random.default_rng(1)
    orders = make_orders(ROWS, random)
    columns = COLUMNS_DDL.replace("DATETIME", "TIMESTAMP") if server.is_postgres else COLUMNS_DDL
    server.sql(f"CREATE TABLE orders (id BIGINT PRIMARY KEY, {columns})")
    with tempfile.TemporaryDirectory() as folder:
        write_rows(Path(folder) / "rows", orders, SHAPES["integer"].keys(orders, random))
        server.load("orders", Path(folder) / "rows")
    server.sql("VACUUM (FREEZE, ANALYZE) orders" if server.is_postgres else "ANALYZE TABLE orders")

    result = {}
    for name, publish in (("KB, histograms alone", False), ("KB, with the stats schema", True)):
        histkeeper = Histkeeper(
            {"servers": {"bench": {"url": server.url, "publish": publish}}, "defaults": {"columns": COLUMNS}}
        )
        histkeeper.run("once", "--force")
        sizes = []
        for _round in range(ROUNDS):
            before = log_position(server)
            histkeeper.run("once", "--force")
            sizes.append((log_position(server) - before) / 1000)
        result[name] = median(sizes)
    return [result]
