#include "collectors/mysql_common/binary_log.h"

#include <fmt/format.h>

namespace histkeeper {

BinaryLog::Settings& BinaryLog::settings() {
  if (settings_) return *settings_;
  Settings read;
  for (const Row& row : connection_.query("SHOW VARIABLES WHERE Variable_name IN ('log_bin', 'binlog_format', "
                                          "'wsrep_on', 'group_replication_group_name')")) {
    const std::string name = row.text(0);
    if (name == "log_bin") {
      read.on = row.flag(1);
    } else if (name == "binlog_format") {
      read.rows = row.text(1) == "ROW";
      read.mixed = row.text(1) == "MIXED";
    } else {
      read.cluster = read.cluster || !contains({"", "OFF"}, row.text(1));
    }
  }
  return settings_.emplace(read);
}

bool BinaryLog::is_on() { return settings().on; }

bool BinaryLog::set_logging(bool is_on) {
  const std::string flag = is_on ? "1" : "0";
  return routines_.set("sql_log_bin = " + flag, "log_writes", flag);
}

bool BinaryLog::insist_on_statements() {
  if (format() != Format::Statements) return false;
  Settings& session = settings();
  session.mixed = session.mixed && !routines_.set("binlog_format = 'STATEMENT'", "log_statements", "");
  return !session.mixed;
}

bool BinaryLog::may_skip_log() { return !is_on() || set_logging(true); }

BinaryLog::Format BinaryLog::format() {
  Settings& session = settings();
  if (!session.on) return Format::Off;
  if (!session.rows) return Format::Statements;
  if (session.cluster || connection_.options().row_events) return Format::Rows;
  session.rows = !routines_.set("binlog_format = 'STATEMENT'", "log_statements", "");
  return session.rows ? Format::UnwantedRows : Format::Statements;
}

std::string BinaryLog::reader_ids() {
  return join(
      connection_.query("SELECT id FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%' ORDER BY id"),
      " ", [](const Row& row) { return row.text(0); });
}

Strings BinaryLog::reader_accounts() {
  Strings accounts;
  for (const Row& row : connection_.query(
           "SELECT user FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%' ORDER BY 1"))
    accounts.push_back(row.text(0));
  return accounts;
}

std::optional<Rows> registered_replica_rows(MySqlConnection& connection) {
  return connection.try_query(std::string(connection.flavor().show_replicas),
                              {ServerError::Kind::Denied, ServerError::Kind::Statement});
}

std::optional<size_t> BinaryLog::registered_replicas() {
  const auto replicas = registered_replica_rows(connection_);
  return replicas ? std::optional(replicas->size()) : std::nullopt;
}

bool BinaryLog::has_readers() {
  // Only MariaDB counts the replicas that have connected since its start.
  had_readers_ = had_readers_ || !reader_ids().empty() ||
                 (connection_.flavor().counts_replica_connections &&
                  connection_.query_row("SHOW GLOBAL STATUS LIKE 'Slave_connections'").integer(1) > 0);
  return had_readers_;
}

Obstacle BinaryLog::obstacle() {
  if (format() != Format::UnwantedRows || !has_readers()) return std::nullopt;
  return fmt::format(
      "binlog_format is ROW, and a row event stops a replica that lacks the old row. Any of these allows it: the SQL "
      "that `histkeeper check` prints; GRANT {} to this account; binlog_format=MIXED; or `row_events: true` if every "
      "replica is a full copy",
      logging_right());
}

// The dump programs run both statements right after they have taken their snapshot, which itself leaves no sign.
std::string BinaryLog::seeding_signs() {
  return reader_ids() + " / " +
         join(connection_.query(
                  "SHOW GLOBAL STATUS WHERE Variable_name IN ('Com_show_table_status', 'Com_unlock_tables')"),
              " ", [&](const Row& row) {
                // The table locks under which histkeeper itself loads are no sign of a dump.
                return std::to_string(row.integer(1) -
                                      (row.text(0) == "Com_unlock_tables" ? connection_.unlocks_sent() : 0));
              });
}

void BinaryLog::attribute_to(const std::string& schema) {
  if (is_on()) connection_.use(schema);
}

void BinaryLog::attributing_to(const std::string& schema, const std::string& kind, int64_t digests,
                               const std::function<void()>& work) {
  if (!is_on() || connection_.options().schemas == Strings{schema}) {
    attribute_to(schema);
    work();
    return;
  }
  // A session cannot go back to having no default schema, and every account may use this one.
  const std::string neutral = "information_schema";
  const bool is_admitted = connection_.digests().admit(kind + " " + schema, digests);
  if (!is_admitted) note_unattributed();
  connection_.use(is_admitted ? schema : neutral);
  try {
    work();
  } catch (const Error& error) {
    if (!ends_connection(error)) connection_.use(neutral);
    throw;
  }
  connection_.use(neutral);
}

Obstacle BinaryLog::attribution_gap() const {
  if (!has_unattributed_ || !connection_.digests().is_short()) return std::nullopt;
  return connection_.digests().shortage() +
         ". It still refreshes, but logs some changes under another default schema, so a replica with "
         "replicate-do-db misses those. Once there is room, `histkeeper once --force` sends them again";
}

void BinaryLog::write_for(const std::string& schema, bool replicate, const std::function<void()>& write) {
  if (!replicate) {
    without_logging(write);
    return;
  }
  if (const Obstacle why = obstacle()) throw ServerError(ServerError::Kind::Denied, "not loaded, as " + *why);
  // There are so many kinds of such writes.
  constexpr int64_t kDigests = 8;
  attributing_to(schema, "write", kDigests, write);
}

void BinaryLog::without_logging(const std::function<void()>& write) {
  if (!is_on()) {
    write();
    return;
  }
  if (!set_logging(false)) {
    throw ServerError(
        ServerError::Kind::Denied,
        fmt::format("`replicate: false` needs {}, or the SQL that `histkeeper check` prints", logging_right()));
  }
  const auto resume = [&] {
    if (!set_logging(true))
      throw ServerError(ServerError::Kind::Lost, "the right to resume the binary log was revoked");
  };
  try {
    write();
  } catch (const Error& error) {
    if (!ends_connection(error)) resume();
    throw;
  }
  resume();
}

}  // namespace histkeeper
