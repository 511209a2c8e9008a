// Tables whose rows are unevenly spread over their keys. A sample that ignored this would misjudge `kind`, which marks
// the crowded part, or `serial_no`, which follows the order of insertion.
#include "support/database.h"

namespace histkeeper::test {

class KeyShapes : public ServerTest {
 protected:
  void expect_accurate(const std::string& definition, const std::string& key, const std::string& detail,
                       const std::string& options = "") {
    SCOPED_TRACE(definition + options);
    db.sql(fmt::format("DROP TABLE IF EXISTS shaped;\nCREATE TABLE shaped ({}, kind INT, serial_no INT) {}", definition,
                       options));
    db.sql(fmt::format("INSERT INTO shaped SELECT {}, i > 105000, i FROM {} ORDER BY 1;\nANALYZE TABLE shaped", key,
                       db.numbers(1, 150'000)));
    EXPECT_THAT(output({"once", "--force"}), HasSubstr(detail));
    for (const char* where :
         {"kind = 1", "serial_no < 15000", "serial_no BETWEEN 90000 AND 120000", "serial_no > 142500"}) {
      EXPECT_LT(db.q_error(where, "shaped"), 1.3) << where;
    }
  }
};
ON_SERVERS(KeyShapes, "mysql", "mariadb");

TEST_P(KeyShapes, IntegerKeys) {
  expect_accurate("id INT PRIMARY KEY", "i + IF(i > 50000, 20000, 0) - 70000", "dense integer key");
  expect_accurate("id BIGINT UNSIGNED PRIMARY KEY", "IF(i <= 105000, i * 1000, 18446744073709000000 + i)", "map of");
  expect_accurate("id BIGINT PRIMARY KEY", "IF(i <= 105000, i << 30, (105000 << 30) + i)", "map of");
}

// A table of this size is otherwise scanned.
constexpr const char* kNoScans = "defaults: {max_scan_mb: 0}\n";

TEST_P(KeyShapes, CompositeKeys) {
  expect_accurate("tenant INT, id INT, PRIMARY KEY (tenant, id)", "i % 50, i",
                  "a scan of every row, as that is cheaper");
  configure(kNoScans);
  expect_accurate("tenant INT, id INT, PRIMARY KEY (tenant, id)",
                  "IF(i > 105000, 77, FLOOR(EXP(i * 7919 % 1009 / 140))), i", "map of");
  expect_accurate("item INT, sale INT, PRIMARY KEY (item, sale)", "i % 1000, i", "map of");
  expect_accurate("day DATETIME, id INT, PRIMARY KEY (day, id)",
                  "TIMESTAMP '2024-01-01 00:00:00' + INTERVAL LEAST(i, 105000) MINUTE, i", "map of");
}

TEST_P(KeyShapes, AKeptMapSparesCountsAndStillFindsRowsThatCameSince) {
  configure(kNoScans);
  expect_accurate("tenant INT, id INT, PRIMARY KEY (tenant, id)", "FLOOR(EXP(i * 7919 % 1009 / 140)), i", "map of");
  const auto rows_read_by_refresh = [&] {
    const auto read = [&] { return db.sql("SHOW GLOBAL STATUS LIKE 'Handler_read_next'").at(0).number(1); };
    const double before = read();
    output({"once", "--force"});
    return read() - before;
  };
  const double with_map = rows_read_by_refresh();
  must_run({"sqlite3", state, "DELETE FROM key_maps"});
  EXPECT_LT(with_map, rows_read_by_refresh());
  db.sql("INSERT INTO shaped SELECT 300 + i % 900, i, 2, i FROM " + db.numbers(150'001, 180'000));
  rows_read_by_refresh();
  EXPECT_LT(db.q_error("kind = 2", "shaped"), 1.3);
}

TEST_P(KeyShapes, TextAndUuidKeys) {
  configure(kNoScans);
  expect_accurate("id BINARY(16) PRIMARY KEY", "UNHEX(LEFT(SHA2(i, 256), 32))", "map of");
  expect_accurate("id VARCHAR(30) PRIMARY KEY",
                  "IF(i > 105000, CONCAT('Zoë-', i), CONCAT(CHAR(97 + i % 7 USING ascii), '.', i, '@example.com'))",
                  "map of");
  expect_accurate(
      db.kind() == "mysql" ? "id CHAR(36) PRIMARY KEY" : "id UUID PRIMARY KEY",
      "INSERT(INSERT(INSERT(INSERT(LEFT(SHA2(i, 256), 36), 9, 1, '-'), 14, 2, '-4'), 19, 2, '-8'), 24, 1, '-')",
      "map of");
}

TEST_P(KeyShapes, PartitionsAndNoKey) {
  expect_accurate("id INT PRIMARY KEY", "i", "dense integer key", "PARTITION BY HASH (id) PARTITIONS 4");
  expect_accurate("id INT PRIMARY KEY", "i * 10", "map of",
                  "PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (0), PARTITION b VALUES LESS THAN (1050000), "
                  "PARTITION c VALUES LESS THAN MAXVALUE)");
  expect_accurate("id INT NOT NULL UNIQUE", "i", "dense integer key");
  expect_accurate("id INT", "i", "a scan of every row, as it has no primary key");
  expect_accurate("e ENUM('b', 'a'), id INT, PRIMARY KEY (e, id)", "IF(i % 2, 'a', 'b'), i",
                  "a scan of every row, as its key has a column of type ENUM");
  configure("defaults: {max_scan_mb: 1}\n");
  // MySQL's own sample takes no seed, and is at times off by more than the bound. With this much memory it reads every
  // row.
  if (db.kind() == "mysql") db.sql("SET GLOBAL histogram_generation_max_mem_size = 200000000");
  expect_accurate("id INT", "i", "native, as it has no primary key to sample through, and the table is larger than");
}

TEST_P(KeyShapes, AScanCountsRowsAndValuesWhateverTheServerBelieves) {
  db.sql("CREATE TABLE t (serial_no INT, day INT) STATS_AUTO_RECALC = 0;\nINSERT INTO t SELECT i, i DIV 400 FROM " +
         db.numbers(1, 400'000) + ";\nANALYZE TABLE t");
  configure("defaults: {sample_rows: 10000}\n");
  const auto distinct_values = [&](const std::string& column) {
    return db.number("SELECT SUM(distinct_values) FROM histkeeper.buckets WHERE column_name = '" + column + "'");
  };
  for (const int rows : {400'000, 80'000}) {
    db.sql(fmt::format("DELETE FROM t WHERE serial_no > {};\nFLUSH TABLES t", rows));
    EXPECT_THAT(output({"once", "--force"}), HasSubstr("a scan of every row"));
    EXPECT_NEAR(refreshes("t").front().at("sampled_rows").as_number(), 10'000, 1500);
    EXPECT_LT(ratio(status("t").at("rows").as_number(), rows), 1.1);
    EXPECT_LT(ratio(distinct_values("serial_no"), rows), 1.1);
    EXPECT_LT(ratio(distinct_values("day"), rows / 400.0), 1.1);
  }
}

TEST_P(KeyShapes, AnIndexGivesTheTrueExtremes) {
  db.create_orders(200'000);
  db.sql(
      "UPDATE orders SET customer = IF(id = 77777, -5, 123456789) WHERE id IN (77777, 111111);\nCREATE INDEX "
      "by_customer ON orders (customer)");
  configure("defaults: {sample_rows: 5000}\n");
  once();
  EXPECT_NEAR(refreshes().front().at("sampled_rows").as_number(), 5000, 1500);
  const std::vector<Json> buckets = db.published("customer").at("buckets").items();
  EXPECT_EQ(buckets.front().items()[0].text() + " " + buckets.back().items()[1].text(), "-5 123456789");
}

}  // namespace histkeeper::test
