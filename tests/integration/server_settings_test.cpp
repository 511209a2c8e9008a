// Settings that production servers often have, and that take a server of their own to test.
#include "support/fixtures.h"

namespace histkeeper::test {

class ServerSettings : public ServerTest {};
ON_SERVERS(ServerSettings, "mysql", "mariadb");

TEST_P(ServerSettings, TimestampsSpanBothClockChangesOfTheServersZone) {
  OwnServer server(db.kind());
  server.control("stop");
  must_run({kTestDb, "up", db.kind(), std::to_string(server.db.port())}, {"TZ=Europe/Berlin"});
  configure("", "", server.db.url());
  // Twelve hours around the skipped hour of 2024, and twelve around the repeated one.
  server.db.sql(
      "CREATE TABLE t (id INT PRIMARY KEY, at TIMESTAMP NULL);\nSET time_zone = '+00:00';\n"
      "INSERT INTO t SELECT i, FROM_UNIXTIME(IF(i < 43200, 1711825200, 1729969200) + i % 43200) FROM " +
      server.db.numbers(0, 86'399) + ";\nSET time_zone = DEFAULT");
  ASSERT_EQ(server.db.text("SELECT MIN(at) FROM t"), "2024-03-30 20:00:00");
  EXPECT_THAT(once(), HasSubstr("installed"));
  EXPECT_EQ(server.db.published("at", "t").at("buckets").items().at(0).items().at(0).text(),
            "2024-03-30 19:00:00.000000");
  for (const char* where :
       {"at < '2024-03-31 01:00:00'", "at BETWEEN '2024-03-31 01:00:00' AND '2024-03-31 04:00:00'",
        "at BETWEEN '2024-10-27 01:00:00' AND '2024-10-27 04:00:00'", "at > '2024-10-27 06:00:00'"}) {
    EXPECT_LT(server.db.q_error(where, "t"), 1.15) << where;
  }
}

class MariaDbSettings : public ServerTest {};
ON_SERVERS(MariaDbSettings, "mariadb");

TEST_P(MariaDbSettings, AnIdleServerIsSparedInnoDbsCountersUntilItIsWrittenTo) {
  const std::string log = dir.path("general.log");
  OwnServer server(db.kind(), "--general-log --general-log-file=" + log);
  configure(kEager, "", server.db.url());
  server.db.create_orders(5000);
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const auto is_polled_without_them = [&] {
    const std::string queries = read_file(log);
    const std::string since = queries.substr(queries.rfind("innodb_sys_tablestats"));
    return since.find("SHOW GLOBAL STATUS") != since.rfind("SHOW GLOBAL STATUS");
  };
  ASSERT_TRUE(eventually(is_polled_without_them));
  server.db.sql("UPDATE orders SET customer = -1 WHERE id <= 33");
  EXPECT_TRUE(eventually([&] { return status().at("changed_rows").as_number() == 33; }));
}

TEST_P(MariaDbSettings, ThePerformanceSchemaCountsExactlyWhereItIsOn) {
  Db server = statements_server(db.kind());
  configure("defaults: {drift: false, stale_after: {fraction: 100%}}\n", "", server.url());
  for (const char* table : {"orders", "other"}) server.create_orders(5000, table);
  once();
  // Past a tenth of the rows, where InnoDB's own counters would restart.
  server.sql("UPDATE orders SET customer = -1 WHERE id <= 3000;\nDELETE FROM other WHERE id <= 1234");
  once();
  EXPECT_EQ(status().at("changed_rows").as_number(), 3000);
  EXPECT_EQ(status("other").at("changed_rows").as_number(), 1234);
}

}  // namespace histkeeper::test
