// For tests of the guard and of `trial` on real servers.
#pragma once

#include <thread>

#include "support/fixtures.h"

namespace histkeeper::test {

constexpr const char* kJoin =
    "SELECT MAX(t.id + s.a) FROM t JOIN shops s ON s.id = t.shop JOIN days d ON d.id = t.day WHERE s.a < 12 AND s.b < "
    "12 AND s.c < 12 AND d.week = 50";

// True histograms make kJoin read many times more rows, since the optimizer takes a, b and c to be independent.
inline void create_shops(Db& db) {
  db.sql(fmt::format(
      "CREATE TABLE shops (id INT PRIMARY KEY, a INT, b INT, c INT, region VARCHAR(9));\n"
      "INSERT INTO shops SELECT i, i % 100, i % 100, i % 100, CASE WHEN i > 50 THEN 'north' ELSE 'south' END FROM {};\n"
      "CREATE TABLE days (id INT PRIMARY KEY, week INT);\nINSERT INTO days SELECT i, FLOOR(i / 7) FROM {};\n"
      "CREATE TABLE t (id INT PRIMARY KEY, shop INT, day INT, status VARCHAR(20));\n"
      "INSERT INTO t SELECT i, 1 + i % 1000, 1 + i % 997, CASE WHEN i % 101 = 0 THEN 'lost; really' ELSE 'done' END "
      "FROM {};\n"
      "CREATE INDEX by_week ON days (week);\nCREATE INDEX by_shop ON t (shop);\nCREATE INDEX by_day ON t (day)",
      db.numbers(1, 1000), db.numbers(1, 997), db.numbers(1, 150'000)));
  if (!db.is_postgres()) db.sql("ANALYZE TABLE shops, days, t");
}

// Calls a statement over and over, on a connection of its own.
inline std::jthread keep_calling(const Db& server, const std::string& statement, Duration pause = {}) {
  return std::jthread([=, client = server.another()](const std::stop_token& stop) {
    for (; !stop.stop_requested(); std::this_thread::sleep_for(pause)) EXPECT_NO_THROW(client->sql(statement));
  });
}

class Statements : public ServerTest {
 protected:
  void SetUp() override {
    ServerTest::SetUp();
    if (!IsSkipped() && !HasFatalFailure()) with_statistics = statements_server(db.kind());
  }
  Db& server() { return *with_statistics; }
  Json impacts() const { return json({"impact"}).at("servers").items().at(0).at("statements"); }
  std::string effect_on(const std::string& part) const {
    const Json all = impacts();
    for (const Json& impact : all.items()) {
      if (has(impact.at("text").text(), part)) return impact.at("effect").text();
    }
    return "";
  }
  std::string histograms(const std::string& table) const {
    Strings names;
    const Json shown = status(table);
    for (const Json& column : shown.at("columns").items()) {
      if (column.at("version").kind() != Json::Kind::Null) names.push_back(column.at("name").text());
    }
    return join(names, " ");
  }

  std::optional<Db> with_statistics;
};

}  // namespace histkeeper::test
