#include "support/database.h"

namespace histkeeper::test {

class OddInput : public ServerTest {};
ON_ALL_SERVERS(OddInput);

TEST_P(OddInput, NamesStayNamesUnderAnyServerSetting) {
  if (!db.is_postgres()) db.sql("SET GLOBAL sql_mode = 'ANSI,NO_BACKSLASH_ESCAPES,TRADITIONAL'");
  if (db.kind() == "mysql") db.sql("SET GLOBAL sql_require_primary_key = ON");
  // MySQL's identifiers end at U+FFFF.
  const Strings names = {"it's",   "a\"b`c",      "dot.ted", "sp ace", "100%_x",          "MiXed",
                         "select", "back\\slash", "{0}",     "é-中#1", db.pick("☃", "😀")};
  Client& sql = db.connection();
  for (const std::string& name : names) {
    db.write(
        fmt::format("CREATE TABLE {0} (id INT PRIMARY KEY, {0} VARCHAR(20));\nINSERT INTO {0} SELECT i, CASE WHEN i <= "
                    "1500 THEN {1} ELSE 'x' END FROM {2}",
                    sql.identifier(name), sql.literal(name), db.numbers(1, 5000)));
  }
  configure("defaults: {sample_rows: 1000}\n");
  ASSERT_EQ(cli({"once"}).err, "");
  for (const std::string& name : names) {
    EXPECT_LT(db.q_error(sql.identifier(name) + " = " + sql.literal(name), sql.identifier(name)), 1.15) << name;
    EXPECT_THAT(db.published(name, name).dump(), HasSubstr(Json(name).dump()));
    EXPECT_THAT(output({"show", fmt::format(R"(app."{0}"."{0}")", replace_all(name, "\"", "\"\""))}),
                HasSubstr("2 buckets"));
    db.write("TRUNCATE " + sql.identifier(name));
  }
  EXPECT_THAT(output({"show", "app.dot.ted.dot.ted"}), HasSubstr("2 buckets"));
  const std::string pass = once();
  for (const std::string& name : names)
    EXPECT_THAT(pass, ::testing::AnyOf(HasSubstr(name + ": installed: the table was truncated"),
                                       HasSubstr(name + ": verified: the table was truncated")));
}

TEST_P(OddInput, AnyBytesAndHugeValuesPass) {
  db.sql(db.pick("CREATE TABLE odd (t VARCHAR(9), b VARBINARY(9), huge LONGTEXT)",
                 "CREATE TABLE odd (t text, b bytea, huge text)"));
  const std::string row = db.pick(R"(('a\0\Z\\u0000', x'00ff80', REPEAT('é', 2000000)))",
                                  R"((E'a\x1b\\u0000', '\x00ff80', repeat('é', 2000000)))");
  db.write("INSERT INTO odd VALUES " + join(Strings(3, row), ", "));
  once();
  EXPECT_EQ(db.published("t", "odd").at("buckets").items().at(0).items().at(0).text(),
            db.pick(std::string("a\0\x1a\\u0000", 9), "a\x1b\\u0000"));
  EXPECT_THAT(lower(db.published("b", "odd").dump()), HasSubstr("x00ff80"));
  EXPECT_THAT(output({"show", "app.odd.t"}), HasSubstr(db.pick("a\\x00\\x1a", "a\\x1b")));
  EXPECT_LT(output({"export", "app.odd"}).size(), 5000);
  db.write("INSERT INTO odd SELECT t, b, 'small' FROM odd, " + db.numbers(1, 30));
  once();
  EXPECT_THAT(output({"audit", "app.odd"}),
              ::testing::AllOf(HasSubstr("Every estimate is within 2x"), Not(HasSubstr("Not judged"))));
}

class OddEncodings : public ServerTest {};
ON_SERVERS(OddEncodings, "pg15", "pg18");

TEST_P(OddEncodings, ADatabaseThatIsNotUtf8IsServed) {
  for (const char* encoding : {"LATIN1", "SQL_ASCII"}) {
    const std::string name = "test_" + lower(encoding);
    db.sql(fmt::format("CREATE DATABASE {} ENCODING {} LOCALE 'C' TEMPLATE template0", name, encoding));
    Db other(db.kind(), 0, name);
    other.write(
        R"(CREATE SCHEMA app; CREATE TABLE orders AS SELECT E'caf\xe9' || i % 3 AS few, E'\xe9' || i AS many FROM generate_series(1, 3000) i)");
    configure("", "", other.url());
    output({"once", "--force"});
    EXPECT_THAT(other.published("few").dump(), HasSubstr(encoding == std::string("LATIN1") ? "café0" : "caf\uFFFD0"));
    EXPECT_GT(other.published("many").at("buckets").items().size(), 50);
  }
}

}  // namespace histkeeper::test
