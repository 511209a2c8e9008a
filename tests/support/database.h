// Real servers, from scripts/testdb, and the program under test.
#pragma once

#include <future>
#include <memory>

#include "support/checks.h"
#include "support/client.h"

namespace histkeeper::test {

constexpr const char* kTestDb = SOURCE_DIR "/scripts/testdb";

// A connection, by default an administrator's. Tables live in the schema `app` on every engine.
class Db {
 public:
  // Port 0 is the shared server of that kind.
  explicit Db(std::string kind, int port = 0, std::string database = "app", Account account = {});

  const std::string& kind() const { return kind_; }
  int port() const { return port_; }
  bool is_postgres() const { return kind_.starts_with("pg"); }
  // PostgreSQL's major version.
  int major() { return static_cast<int>(number("SHOW server_version_num")) / 10'000; }
  // Whether it is MySQL, and older than a version such as 80400.
  bool is_mysql_before(int version);
  // PostgreSQL does from 18 on, and MySQL from 8.0.31.
  bool takes_histograms() { return is_postgres() ? kind_ >= "pg18" : !is_mysql_before(80031); }
  // What an undo can bring back of `histograms`. A MySQL that loads none rebuilds each with as many buckets.
  std::string restorable_histograms();
  // After an uninstall, the server has what it had before, as nearly as it allows. Both are results of the above.
  void expect_taken_back(const std::string& original, const std::string& ours);
  std::string url(const std::string& login = "admin:admin") const;
  std::unique_ptr<Db> another(const Account& account = {}) const {
    return std::make_unique<Db>(kind_, port_, database_, account);
  }
  // The first text on MySQL and MariaDB, the second on PostgreSQL.
  std::string pick(const std::string& mysql, const std::string& postgres) const {
    return is_postgres() ? postgres : mysql;
  }

  Client& connection();
  // Empties the statement statistics of MySQL or MariaDB.
  void forget_statements();
  void reconnect() { client_.reset(); }
  // Statements are separated by a semicolon and a line end. Returns the last one's rows.
  Records sql(const std::string& statements);
  // Likewise, and has PostgreSQL's counters show it at once.
  void write(const std::string& statements);
  std::string text(const std::string& query);
  double number(const std::string& query) { return std::stod(text(query)); }
  // By the engine's own dump program, on MySQL and MariaDB.
  Outcome dump(const std::string& user, const std::string& password, const Strings& options) const;
  // Runs a script through the server's own client.
  void client(const std::string& script) const;
  // Makes the stats schema as the first release did, without rows.
  void create_first_stats_schema();
  // Removes whatever an earlier test has left.
  void reset();

  // For FROM: the column `i` counts from `first` to `last`.
  std::string numbers(int64_t first, int64_t last) const;
  // orders(id, customer, status, amount, created_at): skewed, with NULLs, and ascending in time.
  void create_orders(int64_t rows, const std::string& table = "orders");
  void append_orders(int64_t first, int64_t last, const std::string& status = "", const std::string& table = "orders");
  // slow(n, v), on MySQL and MariaDB: it has no key, and each row takes milliseconds to read.
  void create_slow_table(int64_t rows);
  void analyze(const std::string& table, const std::string& columns);

  double lock_waiters();
  // Whether another connection meets a condition on the process list of MySQL or MariaDB.
  bool has_other_client(const std::string& where);
  double explain(const std::string& where, const std::string& table = "orders");
  double count(const std::string& where, const std::string& table = "orders");
  // Of the estimated share, so that the server's own error in the table's size is left out.
  double q_error(const std::string& where, const std::string& table = "orders");
  // Likewise, with no count. Counting a large table over and over would keep MariaDB's flush from it.
  double error_of_share(const std::string& where, double actual, const std::string& table = "orders");
  // All that the server stores about the columns in `app`, but for the time at which MySQL loaded it, and how it pads
  // decimals.
  std::string histograms();
  double own_schemas() { return count("schema_name LIKE 'histkeeper%'", "information_schema.schemata"); }
  // The rows that a statement reads, on MySQL and MariaDB.
  double rows_read(const std::string& statement);
  Json published(const std::string& column, const std::string& table = "orders");

 private:
  std::string kind_;
  int port_;
  std::string database_;
  Account account_;
  std::unique_ptr<Client> client_;
};

// A statement that has a table open until this object ends, on MySQL and MariaDB. `rest` follows its select list.
class Report {
 public:
  Report(const Db& server, const std::string& rest);
  Report(const Report&) = delete;
  Report& operator=(const Report&) = delete;
  ~Report();

 private:
  std::unique_ptr<Db> holder_;
  std::future<void> reader_;
};

// The SQL that `check` prints for a server.
std::string missing_sql(const std::string& url);

// A server for one test to stop, break or replicate from.
class OwnServer {
 public:
  explicit OwnServer(const std::string& kind, std::string options = "", int primary_port = 0);
  // A node of a cluster, which is the first if `first` is null.
  OwnServer(const std::string& kind, const OwnServer* first);
  OwnServer(const OwnServer&) = delete;
  OwnServer& operator=(const OwnServer&) = delete;
  ~OwnServer();

  std::string control(const std::string& action);
  // Signals the server, and for PostgreSQL its backends.
  void signal(int number);
  // Otherwise a crash fails the test.
  void expect_death() { is_meant_to_die_ = true; }

  Db db;

 private:
  std::string options_;
  bool is_meant_to_die_ = false;
};

// Makes the extension available, for as long as it lives, to every server of the shared one's kind.
class ExtensionFiles {
 public:
  explicit ExtensionFiles(Db& shared);
  ExtensionFiles(const ExtensionFiles&) = delete;
  ExtensionFiles& operator=(const ExtensionFiles&) = delete;
  ~ExtensionFiles();

 private:
  Strings files_;
};

// Stops a daemon with SIGTERM and expects a clean exit, which also catches what a sanitizer has found.
class Daemon : public Process {
 public:
  explicit Daemon(const std::string& config, const Strings& variables = {})
      : Process({kProgram, "run", "-c", config}, variables) {}
  Daemon(const Daemon&) = delete;
  Daemon& operator=(const Daemon&) = delete;
  ~Daemon();

  bool logs(const std::string& text) const {
    return eventually([&] { return has(log(), text); });
  }
};

class ServerTest : public ::testing::TestWithParam<std::string> {
 protected:
  void SetUp() override;

  // Writes the configuration, with one server named `test`. `server_keys` are more "key: value," for it.
  void configure(const std::string& yaml = "", const std::string& server_keys = "", const std::string& url = "");
  Outcome cli(Strings arguments, const Strings& variables = {}) const;
  // These throw unless the command succeeds.
  std::string output(Strings arguments) const;
  Json json(Strings arguments) const;
  std::string once() const { return output({"once"}); }
  Json status(const std::string& table = "orders") const;
  // Runs the SQL that `check` prints for a new account `keeper`, whose URL it returns.
  static std::string set_up_keeper(Db& server);
  // Newest first.
  std::vector<Json> refreshes(const std::string& table = "orders") const;
  // Waits until a daemon has refreshed the table and has nothing more to do about it.
  bool settles(const std::string& table = "orders") const;

  TempDir dir;
  std::string config = dir.path("config.yaml");
  std::string state = dir.path("state.db");
  Db db{GetParam()};
};

// Lets a daemon refresh as soon as it is due.
constexpr const char* kEager = "defaults: {min_interval: 0}\n";

#define ON_SERVERS(suite, ...) \
  INSTANTIATE_TEST_SUITE_P(, suite, ::testing::Values(__VA_ARGS__), [](const auto& test) { return test.param; })
#define ON_ALL_SERVERS(suite) ON_SERVERS(suite, "mysql", "mariadb", "pg15", "pg18")

}  // namespace histkeeper::test
