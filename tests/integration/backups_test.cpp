// Whoever could dump a database before histkeeper came still can.

#include "support/database.h"

namespace histkeeper::test {

// Only the package of PostgreSQL 15 has pg_dump.
class PgDump : public ServerTest {
 protected:
  void SetUp() override {
    ServerTest::SetUp();
    if (IsSkipped() || HasFailure()) return;
    if (db.major() > 15) GTEST_SKIP() << "THERE IS NO pg_dump FOR THIS VERSION";
    db.sql("CREATE USER shop PASSWORD 's';\nCREATE USER reader PASSWORD 'r';\nCREATE DATABASE test_shop OWNER shop");
    shop.sql("SET ROLE shop;\nCREATE SCHEMA app");
    shop.create_orders(1000);
    shop.sql("RESET ROLE");
  }
  Outcome dump(const std::string& login) const { return run({"pg_dump", shop.url(login)}); }
  // All that a role can read in histkeeper's schemas.
  std::string seen_by(const std::string& role) {
    std::string seen;
    for (const Record& relation : shop.sql("SELECT c.oid::regclass FROM pg_class c WHERE relkind IN ('r', 'v') AND "
                                           "relnamespace::regnamespace::text LIKE 'histkeeper%'")) {
      shop.sql("SET ROLE " + role);
      error_of([&] { seen += shop.text("SELECT * FROM " + relation.text(0)); });
      shop.sql("RESET ROLE");
    }
    return seen;
  }

  Db shop{GetParam(), 0, "test_shop"};
};
ON_SERVERS(PgDump, "pg15");

TEST_P(PgDump, ByTheOwnerOrAReaderOfAllDataRestoresIntoAFreshServer) {
  if (db.major() < 14) GTEST_SKIP() << "pg_read_all_data CAME WITH POSTGRESQL 14";
  db.sql("GRANT pg_read_all_data TO reader");
  configure("", "", set_up_keeper(shop));
  once();
  EXPECT_EQ(cli({"check"}).code, 0);
  EXPECT_EQ(dump("reader:r").err, "");
  const Outcome dumped = dump("shop:s");
  ASSERT_EQ(dumped.err, "");

  OwnServer fresh(db.kind());
  fresh.db.sql("DROP SCHEMA app;\nCREATE USER shop;\nCREATE USER reader;\nCREATE USER keeper PASSWORD 'k'");
  fresh.db.client(dumped.out);
  const std::string content = "SELECT * FROM histkeeper.histogram_versions ORDER BY column_name";
  EXPECT_EQ(fresh.db.sql(content).size(), 5);
  EXPECT_EQ(fresh.db.text(content), shop.text(content));
  configure("", "", fresh.db.url("keeper:k"));
  EXPECT_THAT(output({"once", "--force"}), HasSubstr("installed"));
}

TEST_P(PgDump, WorksAgainRightAfterTheSqlWhereTheSchemaCameFirst) {
  shop.sql("CREATE USER keeper PASSWORD 'k' IN ROLE shop");
  configure("", "", shop.url("keeper:k"));
  once();
  ASSERT_THAT(dump("shop:s").err, HasSubstr("permission denied"));
  EXPECT_THAT(cli({"check"}).out, HasSubstr("MISSING  let these go on with pg_dump: shop\n"));
  shop.client(missing_sql(shop.url("keeper:k")));
  EXPECT_EQ(dump("shop:s").err, "");
  EXPECT_EQ(shop.published("status").at("buckets").items().size(), 4);
  EXPECT_EQ(cli({"check"}).code, 0);

  shop.sql("DROP SCHEMA histkeeper CASCADE");
  once();
  EXPECT_EQ(dump("shop:s").err, "");
  EXPECT_EQ(shop.published("status").at("buckets").items().size(), 4);
}

TEST_P(PgDump, OpensNoValueToThoseWhoCannotSelectIt) {
  shop.write("CREATE MATERIALIZED VIEW early AS SELECT 'not-for-shop' AS v FROM generate_series(1, 9)");
  configure("", "", shop.url());
  once();
  shop.client(missing_sql(shop.url()));
  EXPECT_THAT(seen_by("shop"), ::testing::AllOf(HasSubstr("paid"), Not(HasSubstr("not-for-shop"))));

  shop.write(
      "CREATE TABLE late AS SELECT 'not-for-shop' AS v FROM generate_series(1, 9);\nCREATE TABLE guarded AS TABLE "
      "late;\nGRANT SELECT ON guarded "
      "TO shop;\n"
      "ALTER TABLE guarded ENABLE ROW LEVEL SECURITY;\nGRANT USAGE ON SCHEMA histkeeper TO reader;\nGRANT SELECT ON "
      "ALL TABLES IN SCHEMA histkeeper TO reader");
  once();
  EXPECT_THAT(seen_by("shop"), Not(HasSubstr("not-for-shop")));
  EXPECT_THAT(seen_by("reader"), Not(::testing::ContainsRegex("paid|not-for-shop")));
  EXPECT_THAT(shop.text("SELECT skipped_reason FROM histkeeper.column_status WHERE table_name = 'late'"),
              HasSubstr("not published, as shop"));

  shop.sql("GRANT SELECT ON late TO shop");
  once();
  EXPECT_THAT(shop.published("v", "late").dump(), HasSubstr("not-for-shop"));
}

TEST_P(PgDump, PassesOverTheExtensionsRows) {
  const ExtensionFiles files(db);
  shop.sql("CREATE EXTENSION histkeeper");
  configure("", "", set_up_keeper(shop));
  once();
  EXPECT_EQ(cli({"check"}).code, 0);
  const Outcome dumped = dump("shop:s");
  ASSERT_EQ(dumped.err, "");
  EXPECT_EQ(seen_by("shop"), "");

  db.sql("CREATE DATABASE test_restored");
  Db restored(db.kind(), 0, "test_restored");
  restored.client(dumped.out);
  configure("", "", restored.url());
  once();
  EXPECT_EQ(restored.published("status").at("buckets").items().size(), 4);
}

TEST_P(PgDump, OfAHubIsOpenedOnlyToThoseWhoMaySeeTheFleet) {
  db.create_orders(100);
  configure("hub: '" + shop.url() + "'\n", "publish: false,");
  once();
  EXPECT_THAT(output({"check"}), HasSubstr("RISK     pg_dump by shop needs --exclude-schema='histkeeper*'"));
  EXPECT_EQ(run({"pg_dump", "--exclude-schema=histkeeper*", shop.url("shop:s")}).err, "");

  shop.sql("GRANT SELECT ON histkeeper.fleet_access TO shop");
  shop.client(cli({"check", "--json"}).json().at("servers").items().at(1).at("missing_sql").text());
  output({"once", "--force"});
  EXPECT_THAT(dump("shop:s").out, HasSubstr("paid"));
}

class SqlDump : public ServerTest {};
ON_SERVERS(SqlDump, "mysql", "mariadb");

TEST_P(SqlDump, ByAnAccountWithoutShowViewRestoresIntoAFreshServer) {
  db.create_orders(1000);
  db.sql("CREATE USER reader IDENTIFIED BY 'r';\nGRANT SELECT, LOCK TABLES, TRIGGER, EVENT ON *.* TO reader");
  Strings options = {"--all-databases", "--routines"};
  if (db.kind() == "mariadb") options.emplace_back("--ignore-database=mysql");  // which has views of its own
  ASSERT_EQ(db.dump("reader", "r", options).code, 0);
  EXPECT_THAT(cli({"check"}).out, HasSubstr("MISSING  let these dump all schemas: reader@%"));

  configure("", "", set_up_keeper(db));
  once();
  EXPECT_THAT(must_run({kProgram, "check", db.url()}), Not(HasSubstr("dump")));
  const Outcome dumped = db.dump("reader", "r", options);
  ASSERT_EQ(dumped.code, 0) << dumped.err;

  OwnServer fresh(db.kind());
  fresh.db.client(dumped.out);
  // The views read with their definer's rights.
  fresh.db.sql("FLUSH PRIVILEGES;\nCREATE USER IF NOT EXISTS keeper;\nGRANT SELECT ON histkeeper.* TO keeper");
  const std::string content = "SELECT * FROM histkeeper.buckets ORDER BY column_name, bucket";
  EXPECT_GT(fresh.db.sql(content).size(), 100);
  EXPECT_TRUE(fresh.db.text(content) == db.text(content));
}

TEST_P(SqlDump, InOneTransactionOutlastsARefresh) {
  db.create_orders(1000);
  once();
  const auto dumper = db.another();
  dumper->sql("START TRANSACTION WITH CONSISTENT SNAPSHOT;\nSHOW TABLE STATUS");
  db.append_orders(1001, 2000, "new");
  EXPECT_THAT(once(), HasSubstr("installed"));
  EXPECT_EQ(dumper->count("1 = 1"), 1000);
  EXPECT_EQ(dumper->count("1 = 1", "histkeeper.published_refreshes"), 1);
}

}  // namespace histkeeper::test
