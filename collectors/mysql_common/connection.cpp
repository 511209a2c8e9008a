#include "collectors/mysql_common/connection.h"

#include <errmsg.h>
#include <fmt/format.h>
#include <mysql.h>
#include <mysqld_error.h>
#include <poll.h>

#include <algorithm>
#include <mutex>

#include "collectors/mysql_common/login_guard.h"

namespace histkeeper {
namespace {

constexpr unsigned kConnectSeconds = 5;
// MySQL's own numbers, which the connector's headers lack.
constexpr unsigned kMySqlQueryTimeout = 3024;
constexpr unsigned kMySqlIdleDisconnect = 4031;

ServerError::Kind mysql_error_kind(unsigned code) {
  switch (code) {
    case ER_DBACCESS_DENIED_ERROR:
    case ER_ACCESS_DENIED_ERROR:
    case ER_TABLEACCESS_DENIED_ERROR:
    case ER_COLUMNACCESS_DENIED_ERROR:
    case ER_SPECIFIC_ACCESS_DENIED_ERROR:
    case ER_PROCACCESS_DENIED_ERROR:
    case ER_KILL_DENIED_ERROR:
      return ServerError::Kind::Denied;
    case ER_BAD_DB_ERROR:
    case ER_BAD_FIELD_ERROR:
    case ER_NO_SUCH_TABLE:
    case ER_UNKNOWN_TABLE:
    case ER_SP_DOES_NOT_EXIST:
    case ER_KEY_DOES_NOT_EXISTS:
      return ServerError::Kind::Missing;
    case ER_LOCK_WAIT_TIMEOUT:
    case ER_LOCK_DEADLOCK:
    case ER_TABLE_DEF_CHANGED:
    case ER_WARN_I_S_SKIPPED_TABLE:
      return ServerError::Kind::Busy;
    case ER_STATEMENT_TIMEOUT:
    case kMySqlQueryTimeout:
      return ServerError::Kind::Timeout;
    case ER_SERVER_SHUTDOWN:
    case ER_CONNECTION_KILLED:
    case kMySqlIdleDisconnect:
      return ServerError::Kind::Lost;
    default:
      return IS_MYSQL_ERROR(code) || IS_MARIADB_ERROR(code) ? ServerError::Kind::Lost : ServerError::Kind::Statement;
  }
}

const char* text_or_null(const std::string& text) { return text.empty() ? nullptr : text.c_str(); }

std::string url_option(const Endpoint& endpoint, const std::string& name) {
  return endpoint.options.contains(name) ? endpoint.options.at(name) : "";
}

}  // namespace

int parse_version(const std::string& text) {
  Strings parts = split(text.substr(0, text.find_first_not_of("0123456789.")), '.');
  parts.resize(3);
  int number = 0;
  for (const std::string& part : parts) number = (100 * number) + parse_number<int>(part).value_or(0);
  return number;
}

void MySqlConnection::Close::operator()(st_mysql* handle) const { mysql_close(handle); }

MySqlConnection::MySqlConnection(const ServerOptions& options, const Stop& stop) : Connection(options, stop) {
  static std::once_flag initialized;
  std::call_once(initialized, [] { mysql_library_init(0, nullptr, nullptr); });
  connect();

  const auto run = [&](const std::string& sql, const RowHandler& handle) {
    MySqlConnection::execute(sql, options.query_timeout, handle);
  };
  // A proxy makes up the handshake's version and id. One that shares connections stops doing so for a user variable.
  run("SET @histkeeper_connection = CONNECTION_ID()", {});
  run("SELECT CONCAT(@@global.version, ''), CONNECTION_ID(), @@max_allowed_packet", [&](Fields fields) {
    const std::string version(fields[0].value_or(""));
    mariadb_ = version.find("MariaDB") != std::string::npos;
    version_number_ = parse_version(version);
    id_ = parse_number<uint64_t>(fields[1].value_or("")).value_or(0);
    max_packet_ = parse_number<size_t>(fields[2].value_or("")).value_or(SIZE_MAX);
  });
  look_up_traits();
  run(Digests::kSettingsQuery, [&](Fields fields) { digests_.take_settings(fields, mariadb_); });
  // The session keeps the server's time zone: histograms of TIMESTAMP columns are read in it.
  run(fmt::format("SET NAMES utf8mb4, sql_mode = 'NO_ENGINE_SUBSTITUTION', autocommit = 1, sql_safe_updates = 0,"
                  " sql_big_selects = 1, sql_select_limit = 18446744073709551615, max_sort_length = 4096,"
                  " sort_buffer_size = 2097152, lock_wait_timeout = 1, innodb_lock_wait_timeout = 1,"
                  " net_read_timeout = {0:.0f}, net_write_timeout = {0:.0f}, wait_timeout = {1:.0f}, {2}{3}",
                  to_seconds(kLongestStalledTransfer), to_seconds(options.idle_timeout),
                  timeout_setting(options.query_timeout), mariadb_ ? "" : ", information_schema_stats_expiry = 0"),
      {});
}

void MySqlConnection::look_up_traits() {
  if (mariadb_) {
    if (!mariadb_versions().supports(version_number_))
      abandon(ServerError::Kind::Lost, "histkeeper needs MariaDB 10.6 or later, and this is " + version());
    mariadb_traits_ = mariadb_versions().traits_of(version_number_);
    return;
  }
  if (!mysql_versions().supports(version_number_))
    abandon(ServerError::Kind::Lost, "MySQL has histograms from 8.0 on; this server is older");
  mysql_traits_ = mysql_versions().traits_of(version_number_);
}

Obstacle MySqlConnection::lack_of_tests() const {
  return mariadb_ ? mariadb_versions().lack_of_tests(version_number_, version())
                  : mysql_versions().lack_of_tests(version_number_, version());
}

std::string MySqlConnection::same_session_test() const {
  return fmt::format("(@histkeeper_connection <=> {0} AND CONNECTION_ID() = {0})", id_);
}

void MySqlConnection::require_same_session(bool same) {
  if (!same)
    abandon(ServerError::Kind::Lost,
            "the connection goes through ProxySQL or another proxy that shares or switches connections, which would "
            "leak histkeeper's settings and locks; connect directly, or turn multiplexing off for this account");
}

void MySqlConnection::connect() {
  const Endpoint& endpoint = options().endpoint;
  handle_.reset(mysql_init(nullptr));
  MYSQL* handle = handle_.get();
  if (handle == nullptr) throw std::bad_alloc();
  const auto seconds = static_cast<unsigned>(to_seconds(options().query_timeout)) + 1;
  const unsigned connect_seconds = std::min(kConnectSeconds, seconds);
  const unsigned no_local_files = 0;
  mysql_options(handle, MYSQL_OPT_CONNECT_TIMEOUT, &connect_seconds);
  mysql_options(handle, MYSQL_OPT_READ_TIMEOUT, &seconds);
  mysql_options(handle, MYSQL_OPT_WRITE_TIMEOUT, &seconds);
  mysql_options(handle, MYSQL_OPT_LOCAL_INFILE, &no_local_files);
  mysql_options(handle, MYSQL_SET_CHARSET_NAME, "utf8mb4");
  mysql_optionsv(handle, MYSQL_OPT_CONNECT_ATTR_ADD, "program_name", "histkeeper");
  if (!options().lead_name.empty())
    mysql_optionsv(handle, MYSQL_OPT_CONNECT_ATTR_ADD, kLeadAttribute, options().lead_name.c_str());
  const std::optional<std::string>& password = fetch_password();
  if (!password) mysql_options(handle, MYSQL_READ_DEFAULT_GROUP, "histkeeper");  // ~/.my.cnf, with its [client]
  const HostPort address = parse_host_port(endpoint.address);
  const std::string socket = url_option(endpoint, "socket");
  if (socket.empty() && address.port != 0) {
    const unsigned tcp = MYSQL_PROTOCOL_TCP;  // or "localhost" would mean the default socket
    mysql_options(handle, MYSQL_OPT_PROTOCOL, &tcp);
  }
  const LoginGuard guard(handle, endpoint);
  // No default database: a missing right on it is better reported table by table.
  const bool connected =
      mysql_real_connect(handle, socket.empty() ? text_or_null(address.host) : "localhost", text_or_null(endpoint.user),
                         password ? password->c_str() : nullptr, "", address.port, text_or_null(socket), 0) != nullptr;
  if (const Obstacle why = guard.refusal(connected)) abandon(ServerError::Kind::Lost, "cannot connect: " + *why);
  if (connected) return;
  const bool barred = mysql_errno(handle) == CR_PLUGIN_NOT_ALLOWED;
  abandon(ServerError::Kind::Lost,
          fmt::format("cannot connect: {}{}", mysql_error(handle),
                      barred ? "; a password is sent in the clear only over TLS or a socket" : ""));
}

std::string MySqlConnection::version() const {
  return fmt::format("{}.{}.{}", version_number_ / 10000, version_number_ / 100 % 100, version_number_ % 100);
}

// Both terms go by the moment at which the statement starts, so neither a delay nor a step of a clock shows in it.
Instant MySqlConnection::started_at() {
  if (!started_at_) {
    started_at_ = Instant(from_seconds(
        query_row(
            fmt::format("SELECT UNIX_TIMESTAMP() - variable_value FROM {}.global_status WHERE variable_name = 'Uptime'",
                        flavor().status_schema))
            .number(0)));
  }
  return *started_at_;
}

void MySqlConnection::use(const std::string& schema) {
  if (schema == default_schema_) return;
  require_usable();
  ++statements_sent_;
  if (mysql_select_db(handle_.get(), schema.c_str()) != 0) fail();
  default_schema_ = schema;
}

void MySqlConnection::set_holding(bool holds_locks) {
  query(fmt::format("SET wait_timeout = {:.0f}",
                    to_seconds(holds_locks ? kLongestSilenceWhileHolding : options().idle_timeout)));
}

std::string MySqlConnection::own_form(const std::string& sql) const {
  return digests_.shared_form(Connection::own_form(sql));
}

std::string MySqlConnection::indirect(const std::string& sql) {
  if (mariadb_ || !digests_.are_kept()) return sql;
  query("PREPARE histkeeper_statement FROM " + literal(sql));
  return "EXECUTE histkeeper_statement";
}

std::string MySqlConnection::account() {
  const std::string user = query_row("SELECT CURRENT_USER()").text(0);
  const size_t at = user.rfind('@');
  return identifier(user.substr(0, at)) + "@" + identifier(user.substr(at + 1));
}

// In a grant on a schema, _ and % are wildcards, unless partial_revokes is on.
std::string MySqlConnection::on_schema(const std::string& schema) {
  const Rows setting = query("SHOW GLOBAL VARIABLES LIKE 'partial_revokes'");
  const bool is_literal = !setting.empty() && setting[0].flag(1);
  return " ON " + identifier(is_literal ? schema : replace_all(replace_all(schema, "_", "\\_"), "%", "\\%")) + ".*";
}

bool MySqlConnection::may_run(const std::string& sql) {
  try {
    query("PREPARE histkeeper_test FROM " + literal(mysql_traits_.may_digest_prepared ? own_form(sql) : sql));
    return true;
  } catch (const ServerError& error) {
    if (error.ends_connection()) throw;
    return error.kind() != ServerError::Kind::Denied;  // rights are checked before all else
  }
}

// A session that holds any lock, as a leader does, gets no rows for a table under DDL on MariaDB, and only a warning.
Rows MySqlConnection::query_definition(const std::string& sql, const TableName& table) {
  constexpr int kTries = 3;
  const auto says_busy = [](const Row& warning) {
    return mysql_error_kind(static_cast<unsigned>(warning.integer(1))) == ServerError::Kind::Busy;
  };
  for (int i = 0; i < kTries; ++i) {
    // Unlike information_schema, this waits for the table.
    if (i > 0) query("SELECT 1 FROM " + qualified(table) + " LIMIT 0");
    Rows rows = query(sql);
    if (mysql_warning_count(handle_.get()) == 0 || std::ranges::none_of(query("SHOW WARNINGS"), says_busy)) return rows;
  }
  throw ServerError(ServerError::Kind::Busy, "the table's definition is being changed");
}

int MySqlConnection::collation_id(const std::string& name) {
  if (!collation_ids_.contains(name)) {
    const Rows rows = query(
        std::string(
            mariadb_traits_.shares_collation_names
                ? "SELECT id FROM information_schema.collation_character_set_applicability WHERE full_collation_name = "
                : "SELECT id FROM information_schema.collations WHERE collation_name = ") +
        literal(name));
    collation_ids_[name] = rows.empty() ? kCodePointCollation : static_cast<int>(rows[0].integer(0));
  }
  return collation_ids_.at(name);
}

size_t MySqlConnection::field_index(std::string_view name) const {
  const auto found = std::find(field_names_.begin(), field_names_.end(), name);
  if (found == field_names_.end())
    throw ServerError(ServerError::Kind::Statement, fmt::format("the server's answer has no field {}", name));
  return static_cast<size_t>(found - field_names_.begin());
}

std::string MySqlConnection::literal(std::string_view text) const {
  std::string escaped((2 * text.size()) + 1, '\0');
  escaped.resize(mysql_real_escape_string(handle_.get(), escaped.data(), text.data(), text.size()));
  return "'" + escaped + "'";
}

std::string MySqlConnection::identifier(std::string_view name) const {
  return "`" + replace_all(name, "`", "``") + "`";
}

void MySqlConnection::fail() {
  const ServerError::Kind kind = mysql_error_kind(mysql_errno(handle_.get()));
  if (kind == ServerError::Kind::Lost) abandon(kind, mysql_error(handle_.get()));
  throw ServerError(kind, mysql_error(handle_.get()));
}

void MySqlConnection::execute(const std::string& sql, Duration timeout, const RowHandler& handle) {
  require_usable();
  if (sql.size() >= max_packet_) {
    throw ServerError(ServerError::Kind::Statement,
                      "a statement exceeds max_allowed_packet; raise it, or lower sample_rows");
  }
  const Stopwatch started;
  MYSQL* mysql = handle_.get();
  ++statements_sent_;
  commits_sent_ += sql == "COMMIT" ? 1 : 0;
  unlocks_sent_ += sql == "UNLOCK TABLES" ? 1 : 0;
  if (mysql_send_query(mysql, sql.data(), sql.size()) != 0) fail();
  await(mysql_get_socket(mysql), POLLIN, timeout, started);
  if (mysql_read_query_result(mysql) != 0) fail();
  read_result(handle);
  while (mysql_more_results(mysql) != 0) {
    if (mysql_next_result(mysql) > 0) fail();
    read_result(handle);
  }
}

void MySqlConnection::read_result(const RowHandler& handle) {
  if (mysql_field_count(handle_.get()) == 0) {
    rows_written_ += static_cast<int64_t>(mysql_affected_rows(handle_.get()));
    return;
  }
  const std::unique_ptr<MYSQL_RES, decltype(&mysql_free_result)> result(mysql_use_result(handle_.get()),
                                                                        mysql_free_result);
  if (!result) fail();
  field_names_.clear();
  while (const MYSQL_FIELD* field = mysql_fetch_field(result.get())) field_names_.emplace_back(field->name);
  std::vector<std::optional<std::string_view>> fields(field_names_.size());
  while (MYSQL_ROW row = mysql_fetch_row(result.get())) {
    const auto* lengths = mysql_fetch_lengths(result.get());
    for (size_t i = 0; i < fields.size(); ++i)
      fields[i] = row[i] == nullptr ? std::nullopt : std::optional(std::string_view(row[i], lengths[i]));
    handle(fields);
  }
  if (mysql_errno(handle_.get()) != 0) fail();
}

// MySQL's limit covers only SELECT; the deadline in `await` covers the rest.
std::string MySqlConnection::timeout_setting(Duration timeout) const {
  return mariadb_ ? fmt::format("max_statement_time = {:.3f}", to_seconds(timeout))
                  : fmt::format("max_execution_time = {:.0f}", to_seconds(timeout) * 1000);
}

void MySqlConnection::set_statement_timeout(Duration timeout) { query("SET " + timeout_setting(timeout)); }

std::unique_ptr<Connection> MySqlConnection::open_another(const ServerOptions& options, const Stop& stop) const {
  return std::make_unique<MySqlConnection>(options, stop);
}

// The servers do not say whose lock a client waits for. So this counts a statement that names the table, and those
// that name none: a backup's FLUSH TABLES WITH READ LOCK, and DROP DATABASE.
std::string MySqlConnection::waiting_query() const {
  return fmt::format("SELECT 1 FROM information_schema.processlist WHERE id = {} AND state LIKE 'Waiting for%'", id_);
}

std::string MySqlConnection::waiters_query(const std::vector<TableName>& tables) const {
  const auto says = [&](const std::string& text) {
    return fmt::format("LOCATE(CAST(LOWER({}) AS BINARY), CAST(LOWER(info) AS BINARY)) > 0", literal(text));
  };
  return fmt::format(
      "SELECT 1 FROM information_schema.processlist WHERE id <> {}"
      " AND (state LIKE 'Waiting for table%' AND ({} OR {} OR {})"
      " OR state IN ('Waiting for table flush', 'Waiting for global read lock', 'Waiting for backup lock'))",
      id_,
      tables.empty()
          ? "TRUE"
          : join(tables, " OR ", [&](const TableName& table) { return says(replace_all(table.table, "`", "``")); }),
      says("drop database"), says("drop schema"));
}

// While a definer routine runs, MySQL takes the connection for its definer's.
bool MySqlConnection::cancel_statement() {
  return helper().try_query(fmt::format("KILL QUERY {}", id_), {ServerError::Kind::Denied}).has_value();
}

}  // namespace histkeeper
