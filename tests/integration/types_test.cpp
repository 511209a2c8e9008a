#include "collectors/engines/registry.h"
#include "support/column_types.h"

namespace histkeeper::test {

class MySqlTypes : public ServerTest {
 protected:
  std::map<std::string, Json> installed() {
    std::map<std::string, Json> histograms;
    for (const Record& row : db.sql("SELECT column_name, histogram FROM information_schema.column_statistics"))
      histograms[row.text(0)] = Json::parse(row.text(1));
    return histograms;
  }
};
ON_SERVERS(MySqlTypes, "mysql");

TEST_P(MySqlTypes, OurSingletonHistogramEqualsMySqlsOwn) {
  db.sql("SET GLOBAL time_zone = '+05:30', SESSION time_zone = '+05:30'");
  std::vector<TypeCase> cases = mysql_types();
  cases.push_back({"VARCHAR(9)", {"'Ab'", "'aB'", "'àb'", "'ab '"}});
  cases.push_back({"VARCHAR(9) COLLATE utf8mb4_general_ci", {"'ab'", "'AB  '", "'b'"}});
  cases.push_back({"VARCHAR(9) COLLATE utf8mb4_0900_as_cs", {"'a'", "'A'", "'b'"}});
  cases.push_back({"VARCHAR(60)", {"CONCAT(REPEAT('x', 42), 'a')", "CONCAT(REPEAT('y', 42), 'b')"}});
  create_typed_table(db, cases);
  db.sql(
      "ALTER TABLE typed ADD stored_sum INT AS (c0 + 1) STORED, ADD virtual_text VARCHAR(30) AS (CONCAT(c16, '!')) "
      "VIRTUAL");
  // Naming the columns gets a histogram also for those that MySQL 8 has to analyze by itself.
  configure("defaults: {columns: ['*']}\n");
  ASSERT_EQ(cli({"once"}, {"TZ=America/Los_Angeles"}).err, "");
  const auto ours = installed();
  ASSERT_EQ(ours.size(), cases.size() + 2);
  EXPECT_THAT(db.published("c13", "typed").dump(), HasSubstr("2024-05-31 21:30:00.250000")) << "published in UTC";
  EXPECT_THAT(db.published("c14", "typed").dump(), HasSubstr(R"("it's")"));

  db.analyze("typed", join(ours, ", ", [](const auto& entry) { return entry.first; }));
  for (const auto& [column, theirs] : installed()) {
    const auto outline = [](const Json& histogram) {
      return fmt::format("{} {} {} {:.9f} {}", histogram.at("histogram-type").text(), histogram.at("data-type").text(),
                         histogram.at("collation-id").text(), histogram.at("null-values").as_number(),
                         join(histogram.at("buckets").items(), " ", [&](const Json& bucket) {
                           return fmt::format("{}={:.9f}",
                                              histogram.at("data-type").text() == "decimal"
                                                  ? Json(bucket.items()[0].as_number()).text()
                                                  : bucket.items()[0].text(),
                                              bucket.items()[1].as_number());
                         }));
    };
    EXPECT_EQ(outline(ours.at(column)), outline(theirs)) << column;
  }
  // Read back, MySQL's own come out as ours did.
  once();
  const Json diff = json({"diff", "app.typed"});
  for (const Json& column : diff.at("columns").items())
    EXPECT_NEAR(column.at("moved").as_number(), 0, 1e-9) << column.dump();
}

class MySqlAndMariaDbTypes : public ServerTest {};
ON_SERVERS(MySqlAndMariaDbTypes, "mysql", "mariadb");

TEST_P(MySqlAndMariaDbTypes, TheOptimizerKnowsEveryValue) {
  db.sql("SET GLOBAL time_zone = '-08:00', SESSION time_zone = '-08:00'");
  std::vector<TypeCase> cases = mysql_types();
  if (db.kind() == "mariadb") {
    std::erase_if(cases, [](const TypeCase& type) { return type.type == "TEXT" || type.type == "BLOB"; });
    cases.push_back({"UUID", {"'ffffffff-0000-1000-8000-000000000001'", "'00000000-0000-1000-8000-000000000002'"}});
    cases.push_back({"INET6", {"'::1'", "'9::'", "'10::'"}});
  }
  create_typed_table(db, cases);
  configure("defaults: {columns: ['*']}\n");
  // MySQL 8 uses a histogram only for a literal of the column's collation.
  const bool needs_collation = db.is_mysql_before(90700);
  const auto literal_for = [&](const std::string& column, const std::string& value) {
    if (!needs_collation) return value;
    const Record type = db.sql(
                              "SELECT collation_name, data_type FROM information_schema.columns WHERE table_name = "
                              "'typed' AND column_name = '" +
                              column + "'")
                            .at(0);
    if (type.text(0).starts_with("utf8mb4")) db.sql("SET collation_connection = " + type.text(0));
    return type.text(1) == "varbinary" ? "_binary " + value : value;
  };
  const auto expect_known = [&](const std::string& way) {
    EXPECT_THAT(output({"once", "--force"}), HasSubstr(way));
    const double all = db.explain("1 = 1", "typed");
    for (size_t c = 0; c < cases.size(); ++c) {
      // These are not compared as written, or not with a histogram.
      if (contains({"FLOAT", "BINARY(3)", "BIT(64)", "INT"}, cases[c].type)) continue;
      for (size_t i = 0; i < cases[c].values.size(); ++i) {
        const std::string where = fmt::format("c{} = {}", c, literal_for(fmt::format("c{}", c), cases[c].values[i]));
        EXPECT_NEAR(db.explain(where, "typed") / all, static_cast<double>(i + 1) / 28, 0.002)
            << way << ", " << cases[c].type << ": " << where;
      }
    }
  };
  expect_known(db.takes_histograms() ? "read whole" : "native");
  if (db.kind() != "mysql") return;
  // Its own histograms are read and loaded back, for the binary log.
  configure("defaults: {method: native}\n");
  expect_known("native");
}

TEST_P(MySqlAndMariaDbTypes, AScanReadsEveryValueAsASampleDoes) {
  create_typed_table(db, mysql_types());
  const Stop stop;
  const auto server = connect_server({.endpoint = parse_server_url(db.url())}, stop);
  const TableInfo table = server->catalog->describe({"app", "typed"});
  Columns columns;
  for (const Column& column : table.columns) columns.push_back(&column);
  const SampleBuffer sampled = server->sampler->sample(table, columns, {});
  const SampleBuffer scanned = server->sampler->scan(table, columns, {});
  ASSERT_EQ(scanned.table_rows, 2800);
  for (size_t c = 0; c < columns.size(); ++c)
    EXPECT_TRUE(scanned.column(c).cells == sampled.column(c).cells) << columns[c]->sql_type;
}

TEST_P(MySqlAndMariaDbTypes, SampledEquiHeightHistogramsLoadForEveryKindOfValue) {
  const std::vector<std::tuple<const char*, const char*, const char*>> columns = {
      {"BIGINT UNSIGNED", "18446744073709551615 - r", "> 18446744073709521615"},
      {"FLOAT", "r / 7", "< 3000"},
      {"DOUBLE", "r * 1e-300", "< 3e-296"},
      {"DECIMAL(40,10)", "IF(i % 2, r, 999999999999999999999999999999.9999999999 - r)", "< 50000"},
      {"BIT(20)", "r", "< 30000"},
      {"DATE", "IF(i % 50, DATE '2020-01-01' + INTERVAL r DIV 40 DAY, '0000-00-00')", "> '2025-01-10'"},
      {"TIME", "SEC_TO_TIME(r - 50000)", "< '-05:00:00'"},
      {"TIMESTAMP(3) NULL", "FROM_UNIXTIME(1700000000 + i * 60.001)", "> '2024-01-10 00:00:00'"},
      {"VARCHAR(9) CHARACTER SET latin1", "CONCAT('é', r)", "< 'é3'"},
      {"VARBINARY(9)", "UNHEX(LPAD(HEX(r), 6, '0'))", "< x'008000'"}};
  size_t c = 0;
  db.sql("CREATE TABLE typed (id INT PRIMARY KEY, " +
         join(columns, ", ", [&](const auto& column) { return fmt::format("c{} {}", c++, std::get<0>(column)); }) +
         ")");
  db.sql(fmt::format("INSERT INTO typed SELECT i, {} FROM (SELECT i, i * i * 7919 % 100003 AS r FROM {}) n",
                     join(columns, ", ", [](const auto& column) { return std::get<1>(column); }),
                     db.numbers(1, 100'000)));
  std::map<std::string, double> allowed_errors = {{"sample", 1.1}};
  if (db.kind() == "mysql") allowed_errors["native"] = 2;  // it samples few pages
  for (const auto& [method, allowed] : allowed_errors) {
    configure(fmt::format("defaults: {{method: {}}}\n", method));
    output({"once", "--force"});
    for (c = 0; c < columns.size(); ++c)
      EXPECT_LT(db.q_error(fmt::format("c{} {}", c, std::get<2>(columns[c])), "typed"), allowed)
          << method << ", " << std::get<0>(columns[c]);
  }
}

TEST_P(MySqlAndMariaDbTypes, UnsupportedColumnsAreListedWithTheirReason) {
  db.sql("CREATE TABLE odd (u INT UNIQUE, j JSON, g POINT, n INT);\nINSERT INTO odd VALUES (1, '{}', POINT(1, 2), 3)");
  once();
  EXPECT_THAT(db.text("SELECT column_name, skipped_reason FROM histkeeper.column_status ORDER BY 1"),
              ::testing::MatchesRegex("g\\|.*POINT\nj\\|.*JSON\nn\\|NULL\nu\\|it has a single-column unique index"));
  db.sql("DELETE FROM odd");
  output({"once", "--force"});
  EXPECT_EQ(db.published("n", "odd").at("buckets").dump(), "[]");
}

class PostgresTypes : public ServerTest {};
ON_SERVERS(PostgresTypes, "pg15", "pg18");

TEST_P(PostgresTypes, EverySortableTypeIsPublishedInOrder) {
  db.sql(
      "CREATE TYPE mood AS ENUM ('z', 'a');\nCREATE DOMAIN cents AS numeric(9, 2);\nCREATE DOMAIN price AS "
      "cents;\nCREATE TYPE pair AS (a int, b text)");
  const std::vector<TypeCase> cases = {
      {"float8", {"'-Infinity'", "'1e-300'", "'Infinity'", "'NaN'"}},
      {"numeric", {db.major() >= 14 ? "'-Infinity'" : "-1", "'1.000000000000000000000001'", "'NaN'"}},
      {"price", {"9.50", "10.25"}},
      {"mood", {"'z'", "'a'"}},
      {"bool", {"false", "true"}},
      {"date", {"'-infinity'", "'0044-03-15 BC'", "'12000-01-01'"}},
      {"timestamptz", {"'2024-01-01 01:00:00.5+02'", "'infinity'"}},
      {"time", {"'00:00'", "'24:00'"}},
      {"interval", {"'9 days'", "'1 mon'"}},
      {"inet", {"'9.0.0.1'", "'10.0.0.1'"}},
      {"uuid", {"'0fffffff-0000-0000-0000-000000000000'", "'a0000000-0000-0000-0000-000000000000'"}},
      {"bytea", {"'\\x00'", "'\\xff'"}},
      {"int[]", {"'{9}'", "'{10,1}'"}},
      {"jsonb", {"'9'", "'10'", R"('{"a": "b"}')"}},
      {"money", {"9", "10"}},
      {"char(4)", {"'A'", "'b'"}},
      {"text", {"''", R"('"{a,b}\')", "'NULL'"}},
      {"pair", {"ROW(9, 'x')", "ROW(10, 'y')"}},
      {"bit(2)", {"B'01'", "B'10'"}},
      {"json", {"'1'"}}};
  create_typed_table(db, cases);
  once();
  for (size_t c = 0; c + 1 < cases.size(); ++c) {
    for (size_t i = 0; i < cases[c].values.size(); ++i) {
      const std::string where = fmt::format("column_name = 'c{}' AND bucket = {}", c, i + 1);
      const Record bucket = db.sql("SELECT lower_bound, estimated_rows FROM histkeeper.buckets WHERE " + where).at(0);
      EXPECT_NEAR(bucket.number(1), 100.0 * static_cast<double>(i + 1), 0.01) << cases[c].type;
      EXPECT_EQ(
          db.count(fmt::format("c{} = {}::{}", c, db.connection().literal(bucket.text(0)), cases[c].type), "typed"),
          100 * (i + 1))
          << cases[c].type;
    }
  }
  EXPECT_THAT(output({"show", "app.typed"}), HasSubstr("the type json has no order"));
  const Json audit = json({"audit", "app.typed", "--exact"});
  for (const Json& column : audit.at("columns").items()) {
    EXPECT_TRUE(column.find("skipped") != nullptr || column.at("worst_q_error").as_number() < 1.01) << column.dump();
  }
}

}  // namespace histkeeper::test
