#include "support/database.h"

#include <csignal>
#include <filesystem>
#include <iostream>
#include <regex>

namespace histkeeper::test {

Db::Db(std::string kind, int port, std::string database, Account account)
    : kind_(std::move(kind)), port_(port), database_(std::move(database)), account_(std::move(account)) {
  const int mysql = std::stoi(environment("TESTDB_MYSQL_PORT").value_or("23306"));
  const std::map<std::string, int> shared = {{"mysql", mysql}, {"mariadb", 23307}, {"pg15", 25415}, {"pg18", 25418}};
  if (port_ == 0) port_ = shared.at(kind_);
}

std::string Db::url(const std::string& login) const {
  return fmt::format("{}://{}@127.0.0.1:{}/{}", pick("mysql", "postgresql"), login, port_, database_);
}

bool Db::is_mysql_before(int version) {
  if (kind_ != "mysql") return false;
  const Strings parts = split(text("SELECT @@version"), '.');
  return (10'000 * std::stoi(parts.at(0))) + (100 * std::stoi(parts.at(1))) + std::stoi(parts.at(2)) < version;
}

Client& Db::connection() {
  if (client_) return *client_;
  auto client =
      is_postgres() ? connect_with_pqxx(port_, database_, account_) : connect_with_connector_c(port_, account_);
  if (!is_postgres()) {
    client->query(
        "SET NAMES utf8mb4, sql_mode = 'NO_ENGINE_SUBSTITUTION', lock_wait_timeout = 120, innodb_lock_wait_timeout = "
        "120");
    if (!client->query("SHOW DATABASES LIKE 'app'").empty()) client->query("USE app");
  }
  if (kind_ == "mysql") client->query("SET cte_max_recursion_depth = 10000000, information_schema_stats_expiry = 0");
  return *(client_ = std::move(client));
}

Records Db::sql(const std::string& statements) {
  Records rows;
  for (const std::string& statement : split(replace_all(statements, ";\n", "\x1e"), '\x1e')) {
    try {
      rows = connection().query(statement);
    } catch (const Error& error) {
      if (dynamic_cast<const ClientLost*>(&error) != nullptr) reconnect();
      throw Error(error.what() + (" in: " + statement.substr(0, 300)));
    }
  }
  return rows;
}

void Db::write(const std::string& statements) {
  sql(statements);
  if (!is_postgres()) return;
  if (major() >= 15) {
    sql("SELECT pg_stat_force_next_flush();\nSELECT 1");
    return;
  }
  // An older server sends its counts at most twice a second, and its readers take figures that are as old.
  sql("SELECT pg_sleep(0.51);\nSELECT pg_sleep(0.51)");
}

std::string Db::text(const std::string& query) {
  return join(sql(query), "\n", [](const Record& row) {
    return join(row.cells, "|", [](const auto& cell) { return cell.value_or("NULL"); });
  });
}

Outcome Db::dump(const std::string& user, const std::string& password, const Strings& options) const {
  Strings command = kind_ == "mysql" ? Strings{kTestDb, "run", "mysql-client", "mysqldump"} : Strings{"mariadb-dump"};
  command.insert(command.end(), {"--no-defaults", "--no-tablespaces", "-h127.0.0.1", "-P" + std::to_string(port_),
                                 "-u" + user, "-p" + password});
  if (kind_ == "mysql") command.emplace_back("--set-gtid-purged=OFF");
  command.insert(command.end(), options.begin(), options.end());
  return run(command);
}

void Db::client(const std::string& script) const {
  must_run(is_postgres() ? Strings{"psql", "-Xq", "-v", "ON_ERROR_STOP=1", url()}
                         : Strings{kTestDb, "sql", kind_, std::to_string(port_)},
           {}, script);
}

void Db::create_first_stats_schema() {
  const std::string script = read_file(SOURCE_DIR "/sql/" + pick("mysql", "postgres") + "/1.sql");
  client(pick("", "CREATE SCHEMA histkeeper;") + replace_all(script, "@extschema@", "histkeeper"));
}

void Db::reset() {
  if (is_postgres()) {
    sql("DROP EXTENSION IF EXISTS histkeeper, postgres_fdw CASCADE;\nDROP SCHEMA IF EXISTS app, histkeeper, "
        "histkeeper_admin, histkeeper_rows, other CASCADE;\nCREATE SCHEMA app");
    for (const Record& row : sql("SELECT datname FROM pg_database WHERE datname LIKE 'test%'"))
      sql("DROP DATABASE " + row.text(0) + " WITH (FORCE)");
    for (const Record& row : sql("SELECT rolname FROM pg_roles WHERE rolname IN ('keeper', 'reader', 'shop')"))
      sql(fmt::format("DROP OWNED BY {0};\nDROP ROLE {0}", row.text(0)));
    return;
  }
  sql("SET GLOBAL read_only = 0, GLOBAL time_zone = DEFAULT, GLOBAL sql_mode = DEFAULT, GLOBAL "
      "innodb_stats_auto_recalc = DEFAULT;\nDROP USER IF EXISTS keeper, "
      "reader");
  sql(kind_ == "mysql" ? "SET GLOBAL sql_require_primary_key = 0, GLOBAL histogram_generation_max_mem_size = DEFAULT"
                       : "SET GLOBAL userstat = 0");
  for (const char* schema : {"app", "histkeeper", "histkeeper_admin", "other"})
    sql(fmt::format("DROP DATABASE IF EXISTS {}", schema));
  sql("CREATE DATABASE app");
  reconnect();
}

// The prepared statements of a client such as sysbench have no digest, and show only in the totals.
void Db::forget_statements() {
  for (const char* table : {"by_digest", "global_by_event_name"})
    sql(fmt::format("TRUNCATE performance_schema.events_statements_summary_{}", table));
}

std::string Db::restorable_histograms() {
  if (is_postgres() || takes_histograms()) return histograms();
  return std::regex_replace(histograms(), std::regex(R"([{]"buckets".*"number-of)"), "");
}

void Db::expect_taken_back(const std::string& original, const std::string& ours) {
  // What PostgreSQL's own ANALYZE has made stays.
  EXPECT_EQ(restorable_histograms(), is_postgres() && !takes_histograms() ? ours : original);
}

std::string Db::numbers(int64_t first, int64_t last) const {
  if (is_postgres()) return fmt::format("generate_series({}::bigint, {}) AS numbers (i)", first, last);
  if (kind_ == "mariadb")
    return fmt::format("(SELECT CAST(seq AS SIGNED) AS i FROM seq_{}_to_{}) AS numbers", first, last);
  return fmt::format(
      "(WITH RECURSIVE s (i) AS (SELECT {} UNION ALL SELECT i + 1 FROM s WHERE i < {}) SELECT i FROM s) AS numbers",
      first, last);
}

void Db::create_orders(int64_t rows, const std::string& table) {
  sql(
      fmt::format("CREATE TABLE {} (id BIGINT PRIMARY KEY, customer INT, status VARCHAR(16), amount DECIMAL(10,2), "
                  "created_at {}){}",
                  table, pick("DATETIME", "TIMESTAMP"), pick("", " WITH (autovacuum_enabled = off)")));
  if (rows > 0) append_orders(1, rows, "", table);
  if (kind_ == "mysql") sql("ANALYZE TABLE " + table);  // saves the row count, which InnoDB would do within seconds
}

void Db::append_orders(int64_t first, int64_t last, const std::string& status, const std::string& table) {
  // PostgreSQL would take the divisor for a NUMERIC, whose EXP and POWER are many times slower.
  const auto uniform = [&](int prime) {
    return fmt::format("((i * i % {0} * 7919 + i * 2654435) % {0} / {0}e0{1})", prime, pick("", "::float8"));
  };
  write(fmt::format(
      "INSERT INTO {} SELECT i, FLOOR(EXP({} * 9)), {}, CASE WHEN {} >= 0.1 THEN POWER({}, 3) * 1000 END, {} FROM {}",
      table, uniform(1000003),
      status.empty() ? fmt::format("CASE WHEN {0} < 0.7 THEN 'done' WHEN {0} < 0.9 THEN 'paid' WHEN {0} < 0.98 THEN "
                                   "'open' ELSE 'lost' END",
                                   uniform(999983))
                     : "'" + status + "'",
      uniform(999979), uniform(999961),
      pick("TIMESTAMP '2024-01-01 00:00:00' + INTERVAL i MINUTE", "TIMESTAMP '2024-01-01' + i * INTERVAL '1 minute'"),
      numbers(first, last)));
}

void Db::create_slow_table(int64_t rows) {
  sql("CREATE TABLE slow (n INT);\nINSERT INTO slow SELECT i FROM " + numbers(1, rows) + ";\nANALYZE TABLE slow");
  sql("ALTER TABLE slow ADD v CHAR(40) AS (LEFT(SHA2(REPEAT('x', 3000000 + n), 512), 40)) VIRTUAL");
}

void Db::analyze(const std::string& table, const std::string& columns) {
  if (is_postgres()) write("ANALYZE " + table);
  if (kind_ == "mysql") sql(fmt::format("ANALYZE TABLE {} UPDATE HISTOGRAM ON {}", table, columns));
  if (kind_ == "mariadb")
    sql(fmt::format(
        "SET STATEMENT histogram_type = JSON_HB FOR ANALYZE TABLE {} PERSISTENT FOR COLUMNS ({}) INDEXES ()", table,
        columns));
}

double Db::lock_waiters() {
  return is_postgres()
             ? count("NOT granted", "pg_locks")
             : count("state = 'User lock' OR state LIKE 'Waiting for table%'", "information_schema.processlist");
}

bool Db::has_other_client(const std::string& where) {
  return count(where + " AND id <> CONNECTION_ID()", "information_schema.processlist") > 0;
}

double Db::explain(const std::string& where, const std::string& table) {
  const std::string query = fmt::format("SELECT * FROM {} WHERE {}", table, where);
  if (is_postgres())
    return Json::parse(text("EXPLAIN (FORMAT JSON) " + query)).items().at(0).at("Plan").at("Plan Rows").as_number();
  const Record plan = sql((kind_ == "mysql" ? "EXPLAIN FORMAT=TRADITIONAL " : "EXPLAIN EXTENDED ") + query).at(0);
  return plan.number(plan.cells.size() - 3) * plan.number(plan.cells.size() - 2) / 100;
}

double Db::count(const std::string& where, const std::string& table) {
  return number(fmt::format("SELECT COUNT(*) FROM {} WHERE {}", table, where));
}

double Db::q_error(const std::string& where, const std::string& table) {
  const double actual =
      number(fmt::format("SELECT COUNT(CASE WHEN {} THEN 1 END) * 1e0 / COUNT(*) FROM {}", where, table));
  return error_of_share(where, actual, table);
}

double Db::error_of_share(const std::string& where, double actual, const std::string& table) {
  return ratio(explain(where, table) / explain("1 = 1", table), actual);
}

std::string Db::histograms() {
  if (is_postgres()) return text("SELECT s FROM pg_stats s WHERE schemaname = 'app' ORDER BY tablename, attname");
  if (kind_ == "mariadb") return text("SELECT * FROM mysql.column_stats WHERE db_name = 'app' ORDER BY 2, 3");
  const std::string stored = text(
      "SELECT table_name, column_name, JSON_REMOVE(histogram, '$.\"last-updated\"') FROM "
      "information_schema.column_statistics WHERE schema_name = 'app' ORDER BY 1, 2");
  return std::regex_replace(stored, std::regex(R"((\.\d*[1-9])0+\b|\.0+\b)"), "$1");
}

double Db::rows_read(const std::string& statement) {
  const auto so_far = [&] {
    double total = 0;
    for (const Record& row : sql("SHOW SESSION STATUS LIKE 'Handler_read%'")) total += row.number(1);
    return total;
  };
  const double before = so_far();
  sql(statement);
  return so_far() - before;
}

Json Db::published(const std::string& column, const std::string& table) {
  return Json::parse(
      text(fmt::format("SELECT histogram FROM histkeeper.column_statistics WHERE table_name = {} AND column_name = {}",
                       connection().literal(table), connection().literal(column))));
}

Report::Report(const Db& server, const std::string& rest) : holder_(server.another()) {
  holder_->sql("DO GET_LOCK('report', 0)");
  reader_ = std::async(std::launch::async, [rest, client = server.another()] {
    client->sql("SELECT GET_LOCK('report', 300) " + rest);
    client->sql("DO RELEASE_LOCK('report')");
  });
  EXPECT_TRUE(eventually([&] { return holder_->has_other_client("state = 'User lock'"); }));
}

Report::~Report() {
  holder_.reset();
  EXPECT_NO_THROW(reader_.get());
}

std::string missing_sql(const std::string& url) {
  return run({kProgram, "check", "--json", url}).json().at("servers").items().at(0).at("missing_sql").text();
}

OwnServer::OwnServer(const std::string& kind, std::string options, int primary_port)
    : db(kind, free_port()), options_(std::move(options)) {
  if (primary_port > 0) {
    must_run({kTestDb, "replica", kind, std::to_string(db.port()), std::to_string(primary_port)},
             {"TESTDB_OPTIONS=" + options_});
    return;
  }
  control("up");
  if (db.is_postgres()) db.sql("CREATE SCHEMA app");
}

OwnServer::OwnServer(const std::string& kind, const OwnServer* first) : db(kind, free_port()) {
  must_run(
      {kTestDb, "node", kind, std::to_string(db.port()), std::to_string((first == nullptr ? this : first)->db.port())});
}

OwnServer::~OwnServer() {
  if (!is_meant_to_die_ && run({kTestDb, "died", db.kind(), std::to_string(db.port())}).code == 0)
    ADD_FAILURE() << "A " << upper(db.kind()) << " SERVER HAS DIED";
  run({kTestDb, "down", db.kind(), std::to_string(db.port())});
}

std::string OwnServer::control(const std::string& action) {
  db.reconnect();
  return must_run({kTestDb, action, db.kind(), std::to_string(db.port())}, {"TESTDB_OPTIONS=" + options_});
}

void OwnServer::signal(int number) {
  if (number == SIGKILL) expect_death();
  const int pid = std::stoi(read_file(control("folder") + "/pid"));
  const std::string children = read_file(fmt::format("/proc/{0}/task/{0}/children", pid));
  kill(pid, number);
  for (const std::string& child : split(children, ' ')) {
    if (!child.empty()) kill(std::stoi(child), number);
  }
}

ExtensionFiles::ExtensionFiles(Db& shared) {
  const std::filesystem::path folder =
      shared.text("SELECT setting FROM pg_config WHERE name = 'SHAREDIR'") + "/extension";
  const TempDir root;
  must_run({"cmake", "--install", BUILD_DIR, "--component", "extension", "--prefix", root.path()});
  for (const auto& file : std::filesystem::directory_iterator(root.path("share/histkeeper/extension"))) {
    files_.push_back(folder / file.path().filename());
    std::filesystem::copy_file(file, files_.back(), std::filesystem::copy_options::overwrite_existing);
  }
}

ExtensionFiles::~ExtensionFiles() {
  std::error_code ignored;
  for (const std::string& file : files_) std::filesystem::remove(file, ignored);
}

Daemon::~Daemon() {
  if (is_running()) {
    signal(SIGCONT);
    signal(SIGTERM);
    EXPECT_EQ(wait().code, 0);
  }
  if (::testing::Test::HasFailure() || std::uncaught_exceptions() > 0)
    std::cerr << "The daemon's log:\n" << log().substr(0, 6000);
}

namespace {

bool current_test_needs_loading() {
  const ::testing::TestInfo& test = *::testing::UnitTest::GetInstance()->current_test_info();
  const std::string name = fmt::format("{}.{}", test.test_suite_name(), test.name());
  const std::string patterns = read_file(SOURCE_DIR "/tests/needs_loading.txt");
  return std::ranges::any_of(split(patterns, '\n'), [&](const std::string& line) {
    return !line.starts_with('#') && std::regex_match(name, std::regex(line));
  });
}

}  // namespace

void ServerTest::SetUp() {
  try {
    db.connection();
  } catch (const Error& error) {
    if (run({kTestDb, "died", db.kind()}).code == 0) FAIL() << "THE " << upper(db.kind()) << " SERVER HAS DIED";
    if (environment("CI")) FAIL() << "no " << db.kind() << " server: " << error.what();
    GTEST_SKIP() << "NO " << upper(db.kind()) << " SERVER; start it with scripts/testdb up " << db.kind();
  }
  // The servers that a test starts are of the shared one's version.
  if (db.kind() == "mysql") {
    const std::string version = db.text("SELECT SUBSTRING_INDEX(@@version, '-', 1)");
    setenv("TESTDB_MYSQL", version.starts_with("9.7") ? "9.7" : version.c_str(), 1);
    if (!db.takes_histograms() && current_test_needs_loading()) GTEST_SKIP() << "THIS MYSQL LOADS NO HISTOGRAM";
    // Otherwise the statements of earlier tests would count as uses of this test's columns.
    db.forget_statements();
  }
  db.reset();
  configure();
}

void ServerTest::configure(const std::string& yaml, const std::string& server_keys, const std::string& url) {
  dir.write("config.yaml", fmt::format("{}{}state: state.db\nservers:\n  test: {{{} url: \"{}\"}}\n", yaml,
                                       has(yaml, "poll_interval") ? "" : "poll_interval: 200ms\n", server_keys,
                                       url.empty() ? db.url() : url));
}

Outcome ServerTest::cli(Strings arguments, const Strings& variables) const {
  arguments.insert(arguments.begin(), kProgram);
  arguments.insert(arguments.end(), {"-c", config});
  return run(arguments, variables);
}

std::string ServerTest::output(Strings arguments) const {
  arguments.insert(arguments.begin(), kProgram);
  arguments.insert(arguments.end(), {"-c", config});
  return must_run(arguments);
}

Json ServerTest::json(Strings arguments) const {
  arguments.emplace_back("--json");
  return Json::parse(output(std::move(arguments)));
}

Json ServerTest::status(const std::string& table) const {
  const Json all = json({"status", "--table", "app." + table});
  if (all.at("tables").items().empty()) throw Error("status has no table " + table);
  return all.at("tables").items().front();
}

std::string ServerTest::set_up_keeper(Db& server) {
  server.sql("CREATE USER keeper " + server.pick("IDENTIFIED BY 'k'", "PASSWORD 'k'"));
  std::string url = server.url("keeper:k");
  server.client(missing_sql(url));
  return url;
}

std::vector<Json> ServerTest::refreshes(const std::string& table) const {
  return json({"history", "app." + table}).at("refreshes").items();
}

bool ServerTest::settles(const std::string& table) const {
  Json now;
  const bool settled = eventually([&] {
    now = status(table);
    // A poll that falls inside a write leaves a few changes over, for later.
    const bool idle = now.at("next_action").text() == "none" || has(now.at("next_reason").text(), "it can wait") ||
                      has(now.at("next_reason").text(), "it will be older");
    return idle && now.at("condition").text() == "fresh" && now.at("last_refresh").kind() != Json::Kind::Null;
  });
  if (!settled) std::cerr << "Not settled: " << now.dump() << "\n";
  return settled;
}

}  // namespace histkeeper::test
