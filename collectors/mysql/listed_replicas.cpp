#include "collectors/mysql/listed_replicas.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mysql/replication.h"
#include "collectors/mysql/table_watch.h"
#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

// For how long the list of possible replicas is trusted, and what has been found out about them.
constexpr Duration kListLife = std::chrono::seconds(1);
constexpr Duration kSearchLife = std::chrono::minutes(1);
// A replica that lags by more applies a statement at a time of which nothing is known.
constexpr int kMostLagSeconds = 1;
// A replica that hangs keeps its primary's work waiting for no longer.
constexpr Duration kReplicaTimeout = std::chrono::seconds(3);

// The thread that receives the log names the source in its state, and those that apply the log do not.
bool is_applying(MySqlConnection& replica) {
  return !replica
              .query(
                  "SELECT 1 FROM information_schema.processlist WHERE user = 'system user' AND state NOT LIKE "
                  "'%source%' AND state NOT LIKE '%master%' AND EXISTS (SELECT 1 FROM information_schema.processlist "
                  "WHERE user = 'system user' AND state LIKE '% to send event%')")
              .empty();
}

}  // namespace

bool ListedReplicas::ask(Replica& replica, const std::function<void(MySqlConnection&)>& work) {
  try {
    if (!replica.connection) {
      replica.connection = std::make_unique<MySqlConnection>(
          ServerOptions{.endpoint = replica.entry.endpoint, .query_timeout = kReplicaTimeout}, stop_);
    }
    work(*replica.connection);
    return true;
  } catch (const Error& error) {
    if (kind_of(error) == ServerError::Kind::Stopped) throw;
    replica.connection.reset();
    return false;
  }
}

std::vector<ListedReplicas::Replica>& ListedReplicas::replicas() {
  if (since_listing_ && since_listing_->elapsed() < kListLife) return replicas_;
  since_listing_.emplace();
  std::vector<PossibleReplica> possible = primary_.options().possible_replicas();
  if (possible.empty() || !log_.is_on()) possible.clear();
  std::erase_if(possible, [&](const PossibleReplica& entry) { return !entry.is_replica && !log_.has_readers(); });
  Strings names;
  for (const PossibleReplica& entry : possible) names.push_back(entry.name);
  if (std::exchange(searched_, names) == names && since_search_ && since_search_->elapsed() < kSearchLife)
    return replicas_;
  since_search_.emplace();
  replicas_.clear();
  const Lineage own{.id = possible.empty() ? "" : primary_.query_row("SELECT @@server_uuid").text(0)};
  Strings seen = {own.id};
  for (PossibleReplica& entry : possible) {
    Replica replica{std::move(entry)};
    bool follows = false;
    ask(replica, [&](MySqlConnection& connection) {
      if (connection.is_mariadb() || !is_mysql_replica(connection)) return;
      Lineage lineage{.id = connection.query_row("SELECT @@server_uuid").text(0)};
      find_mysql_sources(connection, lineage);
      // One that names no source may follow any. Several entries may stand for one server.
      follows = (lineage.sources.empty() || lineage.follows(own)) && !contains(seen, lineage.id);
      seen.push_back(lineage.id);
      replica.version = connection.version();
      replica.traits = connection.mysql_traits();
    });
    replica.connection.reset();
    if (follows) replicas_.push_back(std::move(replica));
  }
  return replicas_;
}

Obstacle ListedReplicas::lacking(bool MySqlTraits::* trait) {
  for (const Replica& replica : replicas()) {
    if (!(replica.traits.*trait))
      return fmt::format("the replica {} runs MySQL {}", replica.entry.name, replica.version);
  }
  return std::nullopt;
}

bool ListedReplicas::closes_tables() { return lacking(&MySqlTraits::changes_open_tables).has_value(); }

Obstacle ListedReplicas::obstacle_on(Replica& replica, MySqlConnection& connection, const TableName& table,
                                     const Stall& stall) {
  // A read-only server drops the statement, and leaves the table open.
  if (connection.query_row("SELECT @@global.read_only").flag(0)) return std::nullopt;
  TableWatch watch(connection, table);
  const bool was_calm = std::exchange(replica.calm_table, table) == table;
  if (!was_calm && !watch.stays_calm() && !(stall.is_rollback && watch.should_end_within(stall)))
    return watch.describe_users();
  if (stall.is_rollback && stall.allowed > Duration()) return std::nullopt;
  if (!was_calm && !watch.is_calm_more_than_a_pause()) return watch.describe_users();
  const std::string executed = primary_.query_row("SELECT @@global.gtid_executed").text(0);
  if (!executed.empty() && is_applying(connection) &&
      connection
          .query_row(
              fmt::format("SELECT WAIT_FOR_EXECUTED_GTID_SET({}, {})", connection.literal(executed), kMostLagSeconds))
          .flag(0))
    return "replication lags, so a long statement may be using the table by the time that a change arrives";
  return watch.is_free() || watch.stays_calm() ? std::nullopt : Obstacle(watch.describe_users());
}

void ListedReplicas::require_free(const TableName& table, const Stall& stall) {
  for (Replica& replica : replicas()) {
    Obstacle obstacle;
    if (!replica.traits.changes_open_tables)
      ask(replica, [&](MySqlConnection& connection) { obstacle = obstacle_on(replica, connection, table, stall); });
    if (!obstacle) continue;
    replica.calm_table.reset();
    throw ServerError(
        ServerError::Kind::Busy,
        fmt::format("on the replica {}, {}. MySQL {} would make new queries and replication wait for its "
                    "end. If that is always so, set read_only=ON there, or `replicate: false` for the table",
                    replica.entry.name, *obstacle, replica.version));
  }
}

bool ListedReplicas::are_all_known_leaves() {
  size_t leaves = 0;
  for (Replica& replica : replicas()) {
    bool is_leaf = false;
    ask(replica, [&](MySqlConnection& connection) {
      AdminRoutines routines(connection);
      is_leaf = sees_all_clients(connection) && !BinaryLog(connection, routines).has_readers();
    });
    replica.connection.reset();
    if (!is_leaf) return false;
    ++leaves;
  }
  return leaves > 0 && leaves >= log_.reader_accounts().size();
}

void ListedReplicas::disconnect() {
  for (Replica& replica : replicas_) {
    replica.connection.reset();
    replica.calm_table.reset();
  }
}

}  // namespace histkeeper
