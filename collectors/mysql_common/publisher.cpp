#include "collectors/mysql_common/publisher.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

// Only a schema that release 0.1 made lacks this view. Its replicas have taken row events all along, and an upgrade
// must need no new grant, so it goes on with them until statements are possible.
constexpr const char* kNoRowEventsView = "needs_statement_logging";

// An application that unlocks tables all the time looks like a dump at every try, so the last one goes through.
constexpr int kWriteTries = 3;

}  // namespace

std::string CommonPublisher::table(std::string_view name) const {
  return connection_.qualified({SqlPublisher::name(), std::string(name)});
}

int64_t CommonPublisher::version() {
  const auto rows =
      connection_.try_query("SELECT version FROM " + table("schema_version"), {ServerError::Kind::Missing});
  return rows && !rows->empty() ? rows->front().integer(0) : 0;
}

Strings CommonPublisher::statements(int64_t version) const {
  const std::string text = script(version).value_or("");
  Strings all;
  for (size_t at = 0, end = 0; (end = text.find(";\n", at)) != std::string::npos; at = end + 2) {
    while (text[at] == '\n' || text.compare(at, 2, "--") == 0) at = text.find('\n', at) + 1;
    all.push_back(text.substr(at, end - at));
  }
  return all;
}

Obstacle CommonPublisher::obstacle() {
  if (!connection_.mariadb_traits().casts_to_double && !connection_.mysql_traits().casts_to_double)
    return "the stats schema needs MySQL 8.0.17 or later; set `publish: false`";
  Obstacle obstacle = log_.obstacle();
  if (!obstacle) return std::nullopt;
  const auto has_view = [&](const char* view) {
    return connection_
        .try_query("SELECT 1 FROM " + table(view), {ServerError::Kind::Missing, ServerError::Kind::Denied})
        .has_value();
  };
  return has_view("schema_version") && !has_view(kNoRowEventsView) ? std::nullopt : obstacle;
}

void CommonPublisher::require_no_obstacle() {
  if (const Obstacle why = obstacle()) throw ServerError(ServerError::Kind::Denied, "not published, as " + *why);
}

std::string CommonPublisher::prepare() {
  installs_ += upgrade_from(version(), [&](int64_t next) { install(next); }) ? 1 : 0;
  return std::to_string(installs_);
}

// DDL is not transactional here, so each statement can be run again, and the version comes last.
void CommonPublisher::install(int64_t version) {
  require_no_obstacle();
  if (version > 1 && log_.is_on()) {
    log_.attribute_to(name());
    resend_tables();
  }
  // Where named locks are forbidden, two daemons may both run the statements, which does no harm.
  const auto lock =
      connection_.try_query("SELECT GET_LOCK('histkeeper schema', 20)",
                            {ServerError::Kind::Statement, ServerError::Kind::Denied, ServerError::Kind::Missing});
  if (lock && !lock->at(0).flag(0)) throw Error("another connection is still creating the stats schema");
  const auto release = [&] {
    if (lock) connection_.query("DO RELEASE_LOCK('histkeeper schema')");
  };
  try {
    for (const std::string& statement : this->version() < version ? statements(version) : Strings{}) {
      const bool creates_schema = statement.starts_with("CREATE DATABASE");
      if (creates_schema) connection_.query(statement);
      log_.attribute_to(name());
      connection_.query(creates_schema
                            ? fmt::format("CREATE OR REPLACE VIEW {} AS SELECT 1 AS `yes`", table(kNoRowEventsView))
                            : statement);
    }
  } catch (const ServerError& error) {
    if (!error.ends_connection()) release();
    throw;
  }
  release();
  if (log_.is_on()) seeding_signs_ = log_.seeding_signs();
}

bool CommonPublisher::may_lack_tables(const std::string& signs) {
  return signs != seeding_signs_ && log_.format() != BinaryLog::Format::Rows;
}

// These do nothing here, but are logged, and so give the tables to a replica that was seeded without them.
void CommonPublisher::resend_tables() {
  const std::string signs = log_.seeding_signs();
  if (!may_lack_tables(signs)) return;
  const auto resend = [&](std::string_view kind) {
    for (int64_t version = 1; version <= prepared_version(); ++version) {
      for (const std::string& statement : statements(version)) {
        if (statement.starts_with(kind)) connection_.try_query(statement, {ServerError::Kind::Denied});
      }
    }
  };
  resend("CREATE DATABASE");
  // MariaDB logs the creation of a table that exists only while that is locked. BEGIN unlocks without leaving a sign.
  if (connection_.flavor().logs_existing_table_if_locked) {
    connection_.try_query("SET STATEMENT max_statement_time = 0.05 FOR LOCK TABLES " +
                              join(tables(), ", ", [&](std::string_view each) { return table(each) + " WRITE"; }),
                          {ServerError::Kind::Denied});
  }
  const auto unlock = [&] { connection_.transaction([] {}); };
  try {
    resend("CREATE TABLE");
  } catch (const ServerError& error) {
    if (!error.ends_connection()) unlock();
    throw;
  }
  unlock();
  seeding_signs_ = signs;
}

// Only histkeeper's own objects go, and the schema if that leaves it empty. A replica may lack any of them.
std::string CommonPublisher::drop() {
  const Rows schema =
      connection_.query("SELECT 1 FROM information_schema.schemata WHERE schema_name = " + connection_.literal(name()));
  if (schema.empty()) return "";
  Strings own = view_names();
  own.emplace_back(kNoRowEventsView);
  const std::string views = join(own, ", ", [&](const std::string& view) { return table(view); });
  own.insert(own.end(), kPublishedTables.begin(), kPublishedTables.end());
  const bool shared =
      !connection_
           .query(
               fmt::format("SELECT 1 FROM information_schema.tables WHERE table_schema = {} AND table_name NOT IN ({})",
                           connection_.literal(name()), connection_.literals(own)))
           .empty();
  log_.attribute_to(name());
  const std::string own_tables = join(kPublishedTables, ", ", [&](std::string_view each) { return table(each); });
  std::string left;
  for (const std::string& statement :
       shared ? Strings{"DROP VIEW IF EXISTS " + views, "DROP TABLE IF EXISTS " + own_tables}
              : Strings{"DROP DATABASE IF EXISTS " + connection_.identifier(name())}) {
    if (!connection_.try_query(statement, {ServerError::Kind::Denied})) left += statement + ";\n";
  }
  return left;
}

void CommonPublisher::transaction(const std::function<void()>& write) {
  if (!log_.is_on()) {
    connection_.transaction(write);
    return;
  }
  require_no_obstacle();
  log_.attribute_to(name());
  for (int tries = kWriteTries; true; --tries) {
    resend_tables();
    // Under READ COMMITTED, InnoDB's writes can only be logged as rows.
    connection_.query("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ");
    bool overtaken = false;
    try {
      connection_.transaction([&] {
        write();
        // A dump's lock holds writes back until it has its snapshot, so they would follow that without their tables.
        overtaken = tries > 1 && may_lack_tables(log_.seeding_signs());
        if (overtaken) throw Error("a dump has begun");
      });
      return;
    } catch (const Error& error) {
      if (!overtaken || ends_connection(error)) throw;
    }
  }
}

}  // namespace histkeeper
