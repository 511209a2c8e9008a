#include "support/fixtures.h"

#include <filesystem>

namespace histkeeper::test {
namespace {

// A fixture's port lies so far above that of the usual server of its kind.
constexpr int kStatementsOffset = 10;
constexpr int kHubOffset = 20;
constexpr int kPrimaryOffset = 30;
constexpr std::array kReplicaOffsets{40, 50};

// scripts/test stops each server that has a file here.
std::string marker_of(const std::string& kind, int port) {
  return fmt::format(BUILD_DIR "/fixtures/{} {}", kind, port);
}

Db start_fixture(const std::string& kind, int offset, const std::string& options) {
  const int port = Db(kind).port() + offset;
  std::filesystem::create_directories(BUILD_DIR "/fixtures");
  must_run({"flock", "--close", marker_of(kind, port), kTestDb, "up", kind, std::to_string(port)},
           {"TESTDB_OPTIONS=" + options});
  return Db(kind, port);
}

void detach(Db& replica) {
  const bool mysql = replica.kind() == "mysql";
  replica.sql("STOP REPLICA;\nRESET REPLICA ALL");
  replica.sql(mysql ? "CHANGE REPLICATION FILTER REPLICATE_DO_DB = (), REPLICATE_WILD_DO_TABLE = (), "
                      "REPLICATE_WILD_IGNORE_TABLE = ()"
                    : "SET GLOBAL replicate_do_db = '', GLOBAL replicate_wild_do_table = '', GLOBAL "
                      "replicate_wild_ignore_table = ''");
}

// A source would notice only at its next write that its replicas have gone.
void end_senders(Db& source) {
  for (const Record& sender :
       source.sql("SELECT id FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'"))
    error_of([&] { source.sql("KILL " + sender.text(0)); });
  EXPECT_TRUE(eventually([&] { return !source.has_other_client("command LIKE 'Binlog Dump%'"); }));
}

void wipe(Db& server) {
  server.reset();
  server.sql(server.kind() == "mysql"
                 ? (server.is_mysql_before(80200) ? "RESET MASTER" : "RESET BINARY LOGS AND GTIDS")
                 : "DELETE FROM mysql.column_stats;\nRESET MASTER;\nSET GLOBAL gtid_slave_pos = ''");
}

std::string logging_options(const std::string& kind) {
  return kind == "mysql" ? "" : "--log-bin=binlog --binlog-format=ROW";
}

}  // namespace

Db statements_server(const std::string& kind) {
  const Db usual(kind);
  Db server = kind == "mysql"
                  ? Db(kind)
                  : start_fixture(
                        kind, kStatementsOffset,
                        usual.pick("--performance-schema=ON --performance-schema-consumer-events-statements-current=ON",
                                   "-c shared_preload_libraries=pg_stat_statements -c autovacuum=off"));
  server.reset();
  if (server.is_postgres()) {
    server.sql(
        "CREATE EXTENSION IF NOT EXISTS pg_stat_statements SCHEMA public;\nSELECT public.pg_stat_statements_reset()");
  } else {
    server.forget_statements();
  }
  return server;
}

Db hub_database(const std::string& kind) {
  Db server = start_fixture("pg18", kHubOffset, "");
  const std::string name = fmt::format("hub_{}", Db(kind).port());
  server.sql(fmt::format("DROP DATABASE IF EXISTS {0} WITH (FORCE);\nCREATE DATABASE {0}", name));
  return Db("pg18", server.port(), name);
}

Replication::Replication(const std::string& kind)
    : primary(start_fixture(kind, kPrimaryOffset, logging_options(kind))) {
  for (const int offset : kReplicaOffsets) {
    if (!std::filesystem::exists(marker_of(kind, Db(kind).port() + offset))) continue;
    Db replica = start_fixture(kind, offset, logging_options(kind));
    detach(replica);
  }
  end_senders(primary);
  primary.sql("SET GLOBAL binlog_format = ROW, GLOBAL " + std::string(kind == "mysql" ? "transaction" : "tx") +
              "_isolation = DEFAULT");
  wipe(primary);
}

Db& Replication::add_replica(const std::pair<std::string, std::string>& filter, const Db* source) {
  const std::string& kind = primary.kind();
  Db& replica =
      replicas_.emplace_back(start_fixture(kind, kReplicaOffsets.at(replicas_.size()), logging_options(kind)));
  end_senders(replica);
  wipe(replica);
  const auto& [option, value] = filter;
  if (!option.empty()) {
    replica.sql(kind == "mysql" ? fmt::format("CHANGE REPLICATION FILTER {} = ({})", option,
                                              has(option, "wild") ? "'" + value + "'" : value)
                                : fmt::format("SET GLOBAL {} = '{}'", option, value));
  }
  replica.sql(fmt::format(
      fmt::runtime(kind == "mysql"
                       ? "CHANGE REPLICATION SOURCE TO SOURCE_HOST = '127.0.0.1', SOURCE_PORT = {}, SOURCE_USER = "
                         "'admin', SOURCE_PASSWORD = 'admin', SOURCE_AUTO_POSITION = 1, SOURCE_SSL = 1"
                       : "CHANGE MASTER TO MASTER_HOST = '127.0.0.1', MASTER_PORT = {}, MASTER_USER = 'admin', "
                         "MASTER_PASSWORD = 'admin', MASTER_USE_GTID = slave_pos"),
      (source != nullptr ? *source : primary).port()));
  replica.sql("START REPLICA");
  return replica;
}

}  // namespace histkeeper::test
