// Scripts and logs, as `trial` and `diagnose` read them.

#include <random>

#include "collectors/mysql_common/workload.h"
#include "collectors/postgres/workload.h"
#include "query/logs/workload_file.h"
#include "query/sql/name_resolution.h"
#include "query/sql/script.h"
#include "support/checks.h"

namespace histkeeper::test {
namespace {

std::string listed(const std::vector<ScriptStatement>& statements) {
  return join(statements, "|", [](const ScriptStatement& read) {
    if (!read.refusal.empty()) return fmt::format("{}:!{}", read.line, read.refusal);
    return fmt::format("{}:{}{}{}{}", read.line, read.schemas.empty() ? "" : join(read.schemas, ",") + ":",
                       read.text.sql, read.text.is_prepared() ? " <- " + join(read.text.parameters, ",") : "",
                       join(read.settings, "", [](const auto& set) { return " " + set.first + "=" + set.second; }));
  });
}

std::string workload(const std::string& text, const Dialect& dialect = kMySqlDialect) {
  return listed(read_workload_file(text_source(text), dialect, 100).statements);
}

std::string slow_entry(double seconds, const std::string& lines) {
  return fmt::format("# Time: 2026-01-01\n# Query_time: {}  Lock_time: 0.0\n{}\n", seconds, lines);
}

TEST(Script, IsSplitAtRealDelimiters) {
  EXPECT_EQ(
      workload("-- one; two\nSELECT ';', `a;` /* ; */ FROM t;;\n\nUSE `My db`;\n(select 2)\\G with w as (select 3) "
               "select * from w\n# end"),
      "2:SELECT ';', `a;` /* ; */ FROM t|5:My db:(select 2)|5:My db:with w as (select 3) select * from w\n# end");
  EXPECT_EQ(workload("SELECT $$;$$; SELECT '\\'; SELECT 1--2;", kPostgresDialect),
            "1:SELECT $$;$$|1:SELECT '\\'|1:SELECT 1--2;");
  EXPECT_EQ(workload(" /* nothing */ "), "");
  EXPECT_EQ(
      workload("DELIMITER $$\nCREATE PROCEDURE p() BEGIN SELECT 1; SELECT 2; END$$\nDELIMITER ;\nUSE a\nSELECT 3;"),
      "2:!CREATE is not a SELECT|5:a:SELECT 3");
}

TEST(Script, FollowsSetNames) {
  EXPECT_EQ(workload("SET NAMES utf8mb4 COLLATE 'utf8mb4_bin'; SELECT 1;\nSET NAMES latin1; SELECT 2;\nSET NAMES a b"),
            "1:SELECT 1 character_set_connection=utf8mb4 collation_connection='utf8mb4_bin'|2:SELECT 2 "
            "character_set_connection=latin1|3:!it cannot be read");
}

TEST(Script, KeepsEachQueryInTheSchemaOfItsLog) {
  EXPECT_EQ(workload("# Query_time: 1.0\nuse my-shop;\nSELECT 1;\n# Query_time: 1.0\nuse 2020 sales;\nSELECT 2"),
            "3:my-shop:SELECT 1|6:2020 sales:SELECT 2");
  EXPECT_EQ(workload("use my-shop;\nSELECT 1"), "2:!the choice of its schema in line 1 cannot be read");
  EXPECT_EQ(workload("SET search_path = \"My\", Other; SELECT 1", kPostgresDialect), "1:My,other:SELECT 1");
}

TEST(Script, RefusesAllButPlainQueriesByName) {
  EXPECT_EQ(
      workload("drop table t; SELECT 1 INTO OUTFILE 'f'; SELECT 1 /*!50000 INTO @a */; SELECT 1 FOR UPDATE; SELECT "
               "1 LOCK IN SHARE MODE; WITH w AS (SELECT 1) DELETE FROM t; SELECT 'a; SELECT 2"),
      "1:!DROP is not a SELECT|1:!it writes INTO something|1:!it writes INTO something|1:!it locks rows|1:!it "
      "locks rows|1:!DELETE is not a SELECT|1:!a quote or a comment in it is never closed");
  EXPECT_EQ(workload("WITH w AS (UPDATE t SET a = 1 RETURNING a) SELECT * FROM w", kPostgresDialect),
            "1:!UPDATE is not a SELECT");
  EXPECT_EQ(workload("PREPARE p FROM 'DELETE FROM t'; EXECUTE p; DELIMITER //\nSELECT 1; DROP TABLE t//"),
            "1:!DELETE is not a SELECT|2:!it is more than one statement");
  EXPECT_EQ(workload("PREPARE p(int) AS SELECT 1; EXECUTE p(nextval('s'))", kPostgresDialect),
            "1:!a parameter of it is no constant");
}

TEST(Script, FollowsPsqlAndOnlyTheSettingsThatBearOnPlans) {
  EXPECT_EQ(workload("\\timing on\n\\set day '2026-01-01'\nSET work_mem = '64MB';\nSELECT :'day'::date \\gx\n"
                     "COPY t FROM stdin;\n1\tit's\n\\.\nRESET work_mem; SET statement_timeout = 0; SELECT 2",
                     kPostgresDialect),
            "4:SELECT '2026-01-01'::date work_mem='64MB'|5:!COPY is not a SELECT|8:!SET statement_timeout is not "
            "followed, as histkeeper does not know it to bear on plans|8:SELECT 2");
}

TEST(Script, KeepsPreparedStatementsPrepared) {
  EXPECT_EQ(workload("PREPARE p FROM 'SELECT ?, ''?'' x'; SET @a = -5; EXECUTE p USING @a; EXECUTE p USING @b"),
            "1:SELECT ?, '?' x <- -5|1:!the value of @b is not in the file");
  EXPECT_EQ(workload("PREPARE p AS SELECT $2, $1; EXECUTE p(1, 'x')", kPostgresDialect), "1:SELECT $2, $1 <- 1,'x'");
}

TEST(Script, AnyTextIsReadToItsEnd) {
  const Strings pieces = {"SELECT ", "FROM ", "(", ")", "'", "\"", "`", "\\", "$",    "$$",    "/*", "*/", "/*!",
                          "--",      "\n",    ";", ".", ",", "t",  "g", "1",  "use ", "JOIN ", "=",  "E"};
  std::mt19937_64 random(test_seed());
  for (int round = 0; round < 3000; ++round) {
    std::string text;
    for (uint64_t count = random() % 14; count > 0; --count) text += pieces[random() % pieces.size()];
    const Dialect& dialect = round % 2 == 0 ? kMySqlDialect : kPostgresDialect;
    read_names({text}, dialect, {});
    for (const ScriptStatement& statement : read_script(text, dialect)) {
      if (statement.refusal.empty()) {
        ASSERT_EQ(read_script(statement.text.sql, dialect).size(), 1) << text;
      }
    }
  }
}

TEST(SlowLog, GivesAFewOfEachShapeByTotalTime) {
  std::string log =
      "/usr/sbin/mysqld, Version: 9.7.4 (it's Debian). started with:\nTcp port: 3306  Unix socket: /tmp/s\nTime        "
      "         Id Command    Argument\n" +
      slow_entry(9, "use shop;\nSET timestamp=17;\nSELECT once;");
  for (int i = 1; i <= 5; ++i) log += slow_entry(i, fmt::format("SELECT {};\nCOMMIT;", i));
  EXPECT_EQ(workload(log),
            "27:shop:SELECT 5|15:shop:SELECT 2|11:shop:SELECT 1|8:shop:SELECT once|12:!COMMIT is not a SELECT");
  const auto first = read_workload_file(text_source(log), kMySqlDialect, 1);
  EXPECT_EQ(first.other_shapes, 1);
  EXPECT_NEAR(first.other_share, 9.0 / 24, 1e-9);
}

TEST(SlowLog, MayHoldBinaryBytesLatin1AndBrokenStatements) {
  EXPECT_EQ(workload(slow_entry(3, "SELECT a = _binary'\x9f\\'\x1b';") + slow_entry(2, "SELECT b = 'K\xf6ln';") +
                     slow_entry(9, "SELECT 'cut") + slow_entry(1, "SELECT c;")),
            "3:SELECT a = _binary X'9F271B'|6:SELECT b = 'K\u00F6ln'|12:SELECT c|9:!a quote or a comment in it is "
            "never closed");
}

TEST(SlowLog, OfEndlessShapesKeepsTheCostliest) {
  int entries = 0;
  const ByteSource source = [&] {
    if (++entries > 500) return std::string();
    return slow_entry(entries == 7 ? 50 : 1, fmt::format("SELECT c{} /* {} */;", entries, std::string(100'000, 'x')));
  };
  const auto ranked = read_workload_file(source, kMySqlDialect, 1);
  EXPECT_THAT(ranked.statements.at(0).text.sql, ::testing::StartsWith("SELECT c7 "));
  EXPECT_EQ(ranked.other_shapes, 499);
}

TEST(GeneralLog, FollowsEachClient) {
  EXPECT_EQ(workload("2026-01-01T00:00:00.1Z\t    8 Connect\tapp@localhost on shop using TCP/IP\n"
                     "\t\t    9 Init DB\tother\n\t\t    8 Prepare\tSELECT a FROM t WHERE b = ?\n"
                     "\t\t    9 Query\tSELECT 1\n  FROM u\n\t\t    8 Execute\tSELECT a FROM t WHERE b = 'x'\n"),
            "4:other:SELECT 1\n  FROM u|6:shop:SELECT a FROM t WHERE b = ? <- 'x'");
}

TEST(PostgresLogs, GiveTheSameCallInEachFormat) {
  const std::string start = "2026-01-31 12:00:00.000 UTC";
  for (
      const std::string& log :
      {start + " [7] app@shop LOG:  duration: 1500.0 ms  execute S_1: SELECT \"a\",\n\t$1\n" + start +
           " [7] app@shop DETAIL:  Parameters: $1 = 'it''s'\n",
       start + R"(,"app","shop",7,"[local]",a.b,1,"SELECT",2026-01-31 12:00:00 UTC,3/2,0,LOG,00000,)" +
           "\"duration: 1500.0 ms  execute S_1: SELECT \"\"a\"\",\n$1\",\"parameters: $1 = 'it''s'\",,,\n",
       R"({"timestamp":")" + start + R"(","user":"app","dbname":"shop","pid":7,"error_severity":"LOG",)" +
           R"("message":"duration: 1500.0 ms  execute S_1: SELECT \"a\",\n$1","detail":"parameters: $1 = 'it''s'"})"}) {
    const auto read = read_workload_file(text_source(log), kPostgresDialect, 9).statements;
    ASSERT_EQ(listed(read), "1:SELECT \"a\",\n$1 <- 'it''s'") << log;
    EXPECT_EQ(fmt::format("{} {} {}", read[0].user, read[0].database, read[0].seconds), "app shop 1.5");
    EXPECT_THAT(error_of([&] { workload(log); }), HasSubstr("of PostgreSQL, and the server is of another kind"));
  }
  EXPECT_EQ(workload(start + " [7] LOG:  execute S_1: SELECT $1\n", kPostgresDialect),
            "1:!the log lacks its parameters; see log_parameter_max_length");
}

TEST(WorkloadFiles, AreUnpackedAndAnUnknownFormatIsNamed) {
  const TempDir dir;
  const std::string path = dir.write("slow.log", slow_entry(1, "SELECT 1;"));
  must_run({"gzip", path});
  const auto from_file = [](const std::string& name) {
    return listed(read_workload_file(file_source(name), kMySqlDialect, 9).statements);
  };
  EXPECT_EQ(from_file(path + ".gz"), "3:SELECT 1");
  const std::string cut = dir.write("cut.gz", read_file(path + ".gz").substr(0, 40));
  EXPECT_THAT(error_of([&] { from_file(cut); }), HasSubstr("damaged or cut short"));
  EXPECT_THAT(error_of([] { workload("\x28\xB5\x2F\xFD..."); }), HasSubstr("format is unknown (it looks like zstd)"));
  EXPECT_THAT(error_of([] { workload("id,name\n1,x\n"); }), HasSubstr("format is unknown"));
}

}  // namespace
}  // namespace histkeeper::test
