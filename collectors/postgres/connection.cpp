#include "collectors/postgres/connection.h"

#include <fmt/format.h>
#include <libpq-fe.h>
#include <poll.h>

#include <array>

namespace histkeeper {
namespace {

constexpr size_t kMaxWarnings = 20;

std::string error_field(const PGresult* result, char field) {
  const char* text = PQresultErrorField(result, field);
  return text == nullptr ? "" : text;
}

ServerError postgres_error(const PGresult* result) {
  using Kind = ServerError::Kind;
  const std::string state = error_field(result, PG_DIAG_SQLSTATE);
  Kind kind = Kind::Statement;
  if (state == "42501") kind = Kind::Denied;
  if (contains({"42P01", "42703", "3F000", "42883", "42704"}, state)) kind = Kind::Missing;
  if (contains({"55P03", "40P01", "40001"}, state)) kind = Kind::Busy;
  if (state == "57014") kind = Kind::Timeout;
  if (state.empty() || error_field(result, PG_DIAG_SEVERITY_NONLOCALIZED) != "ERROR") kind = Kind::Lost;
  return {kind, state.empty() ? std::string(trim(PQresultErrorMessage(result)))
                              : error_field(result, PG_DIAG_MESSAGE_PRIMARY)};
}

void hand_over_rows(const PGresult* result, const RowHandler& handle) {
  std::vector<std::optional<std::string_view>> fields(static_cast<size_t>(PQnfields(result)));
  for (int row = 0; row < PQntuples(result); ++row) {
    for (int field = 0; field < PQnfields(result); ++field) {
      const std::string_view text(PQgetvalue(result, row, field), static_cast<size_t>(PQgetlength(result, row, field)));
      fields[static_cast<size_t>(field)] = PQgetisnull(result, row, field) != 0 ? std::nullopt : std::optional(text);
    }
    handle(fields);
  }
}

}  // namespace

void PostgresConnection::Close::operator()(pg_conn* handle) const { PQfinish(handle); }
void PostgresConnection::Close::operator()(pg_result* result) const { PQclear(result); }

PostgresConnection::PostgresConnection(const ServerOptions& options, const Stop& stop) : Connection(options, stop) {
  connect();
  const auto run = [&](const std::string& sql, const RowHandler& handle) {
    PostgresConnection::execute(sql, options.query_timeout, handle);
  };
  // Before any SET, which would leak to a pooler's other clients. A pooler makes up the process id that it reports.
  std::string encoding;
  run("SELECT pg_catalog.pg_backend_pid(), pg_catalog.getdatabaseencoding(), "
      "pg_catalog.current_setting('server_version_num')",
      [&](Fields fields) {
        backend_ = parse_number<int>(fields[0].value_or("")).value_or(0);
        encoding = fields[1].value_or("");
        version_number_ = parse_number<int>(fields[2].value_or("")).value_or(0);
      });
  if (!postgres_versions().supports(version_number_))
    abandon(ServerError::Kind::Lost,
            fmt::format("histkeeper needs PostgreSQL 13 or later, and this is {}", major_version()));
  if (!options.session_pooler && backend_ != PQbackendPID(handle_.get())) {
    abandon(
        ServerError::Kind::Lost,
        "the connection goes through PgBouncer or another pooler, which in transaction mode would leak histkeeper's "
        "settings and locks; connect directly, or set session_pooler: true if it pools whole sessions");
  }
  // SQL_ASCII holds any bytes, which the server would refuse to send as UTF-8.
  run(fmt::format(
          "SET statement_timeout = {:.0f}; SET lock_timeout = 50; SET idle_in_transaction_session_timeout = {:.0f};"
          " SET tcp_user_timeout = {:.0f}; SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 1; SET "
          "tcp_keepalives_count = 5;"
          " SET search_path = pg_catalog, pg_temp; SET client_encoding = {}; SET standard_conforming_strings = on;"
          " SET DateStyle = 'ISO, YMD'; SET TimeZone = UTC; SET IntervalStyle = postgres; SET bytea_output = hex;"
          " SET extra_float_digits = 3; SET client_min_messages = warning; SET jit = off; SET "
          "max_parallel_workers_per_gather = 0;"
          " SET default_transaction_isolation = 'read committed'{}",
          to_seconds(options.query_timeout) * 1000, to_seconds(kLongestSilenceWhileHolding) * 1000,
          to_seconds(kLongestStalledTransfer) * 1000, encoding == "SQL_ASCII" ? "SQL_ASCII" : "UTF8",
          traits().watches_sessions
              ? fmt::format("; SET idle_session_timeout = '{:.0f}s'", to_seconds(options.idle_timeout))
              : ""),
      {});
  if (!traits().watches_sessions) return;
  // This ends a running statement whose client has gone. A server on Windows refuses it.
  try {
    run("SET client_connection_check_interval = 1000", {});
  } catch (const ServerError& error) {
    if (error.ends_connection()) throw;
  }
}

std::string PostgresConnection::version() const {
  return fmt::format("{}.{}", major_version(), version_number_ % 10000);
}

void PostgresConnection::connect() {
  const std::string url = options().endpoint.url();
  const std::optional<std::string>& password = fetch_password();
  // What comes before the URL is a default that the URL may override.
  const std::array<const char*, 5> keys{"fallback_application_name", "connect_timeout", "dbname", "password", nullptr};
  const std::array<const char*, 5> values{"histkeeper", "5", url.c_str(), password ? password->c_str() : nullptr,
                                          nullptr};
  handle_.reset(PQconnectdbParams(keys.data(), values.data(), 1));
  if (PQstatus(handle_.get()) != CONNECTION_OK || PQsetnonblocking(handle_.get(), 1) != 0) lose("cannot connect: ");
  PQsetNoticeReceiver(
      handle_.get(),
      [](void* warnings, const PGresult* notice) {
        auto& seen = *static_cast<Warnings*>(warnings);
        seen.lock_unavailable = seen.lock_unavailable || error_field(notice, PG_DIAG_SQLSTATE) == "55P03";
        if (seen.messages.size() < kMaxWarnings) seen.messages.push_back(error_field(notice, PG_DIAG_MESSAGE_PRIMARY));
      },
      &warnings_);
}

void PostgresConnection::lose(std::string_view context) {
  const std::string message = replace_all(replace_all(trim(PQerrorMessage(handle_.get())), "\n\t", " "), "\n", "; ");
  abandon(ServerError::Kind::Lost, std::string(context) + message);
}

std::string PostgresConnection::literal(std::string_view text) const {
  return "'" + replace_all(replace_all(valid_utf8(text), {"\0", 1}, "\uFFFD"), "'", "''") + "'";
}

std::string PostgresConnection::identifier(std::string_view name) const {
  return '"' + replace_all(name, "\"", "\"\"") + '"';
}

bool PostgresConnection::has_relation(const TableName& name) {
  return !query_often(
              fmt::format("SELECT FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = {} AND "
                          "relname = {}",
                          literal(name.schema), literal(name.table)))
              .empty();
}

PostgresConnection::Result PostgresConnection::next_result(Duration timeout, const Stopwatch& started) {
  pg_conn* handle = handle_.get();
  while (true) {
    const int unsent = PQflush(handle);
    if (unsent < 0) lose("");
    if (unsent == 0 && PQisBusy(handle) == 0) return Result(PQgetResult(handle));
    await(PQsocket(handle), unsent == 0 ? POLLIN : POLLIN | POLLOUT, timeout, started);
    if (PQconsumeInput(handle) == 0) lose("");
  }
}

// The server parses a prepared statement anew whenever a table that it names is changed or renamed.
Rows PostgresConnection::query_often(const std::string& sql) {
  // Each takes the server a few hundred kilobytes. This is enough for the ten tables that change most.
  constexpr size_t kMostPrepared = 80;
  if (prepared_.size() >= kMostPrepared) {
    query("DEALLOCATE ALL");
    prepared_.clear();
  }
  next_name_ = "histkeeper " + digest(sql);
  return query(sql);
}

void PostgresConnection::execute(const std::string& sql, Duration timeout, const RowHandler& handle) {
  require_usable();
  const std::string name = std::exchange(next_name_, "");
  if (!name.empty() && !prepared_.contains(name)) {
    if (PQsendPrepare(handle_.get(), name.c_str(), sql.c_str(), 0, nullptr) == 0) lose("");
    read_results(timeout, handle);
    prepared_.insert(name);
  }
  if ((name.empty() ? PQsendQuery(handle_.get(), sql.c_str())
                    : PQsendQueryPrepared(handle_.get(), name.c_str(), 0, nullptr, nullptr, nullptr, 0)) == 0)
    lose("");
  PQsetSingleRowMode(handle_.get());
  read_results(timeout, handle);
}

void PostgresConnection::read_results(Duration timeout, const RowHandler& handle) {
  const Stopwatch started;
  std::exception_ptr failure;  // thrown only once the connection is ready for the next statement
  while (const Result result = next_result(timeout, started)) {
    if (PQresultStatus(result.get()) == PGRES_FATAL_ERROR) {
      const ServerError error = postgres_error(result.get());
      if (error.ends_connection()) abandon(error.kind(), error.what());
      failure = std::make_exception_ptr(error);
    }
    try {
      if (!failure) hand_over_rows(result.get(), handle);
    } catch (const std::exception&) {
      failure = std::current_exception();
    }
  }
  if (failure) std::rethrow_exception(failure);
}

void PostgresConnection::set_statement_timeout(Duration timeout) {
  query(fmt::format("SET statement_timeout = {:.0f}", to_seconds(timeout) * 1000));
}

std::unique_ptr<Connection> PostgresConnection::open_another(const ServerOptions& options, const Stop& stop) const {
  return std::make_unique<PostgresConnection>(options, stop);
}

std::string PostgresConnection::waiting_query() const {
  return fmt::format("SELECT FROM pg_locks WHERE pid = {} AND NOT granted", backend_);
}

std::string PostgresConnection::waiters_query(const std::vector<TableName>& /*tables*/) const {
  return fmt::format("SELECT 1 FROM pg_locks WHERE NOT granted AND {} = ANY (pg_blocking_pids(pid))", backend_);
}

bool PostgresConnection::cancel_statement() {
  const std::unique_ptr<PGcancel, decltype(&PQfreeCancel)> request(PQgetCancel(handle_.get()), PQfreeCancel);
  std::array<char, 256> error{};
  if (PQcancel(request.get(), error.data(), error.size()) == 0)
    throw ServerError(ServerError::Kind::Lost, error.data());
  return true;
}

}  // namespace histkeeper
