#include "collectors/connection.h"

#include <algorithm>
#include <exception>

namespace histkeeper {
namespace {

// A client that queues behind us is found and freed well within 100 ms.
constexpr Duration kWaiterCheckInterval = std::chrono::milliseconds(25);
// Lets the server's own timeout speak first.
constexpr Duration kDeadlineGrace = std::chrono::seconds(1);

RowHandler appender_to(Rows& rows) {
  return [&rows](Fields fields) { rows.push_back({Cells(fields.begin(), fields.end())}); };
}

}  // namespace

ServerError::Kind kind_of(const Error& error) {
  const auto* from_server = dynamic_cast<const ServerError*>(&error);
  return from_server != nullptr ? from_server->kind() : ServerError::Kind::Statement;
}

std::string Connection::literals(const Strings& texts) const {
  return join(texts, ", ", [&](const std::string& text) { return literal(text); });
}

std::string Connection::identifiers(const Strings& names) const {
  return join(names, ", ", [&](const std::string& name) { return identifier(name); });
}

void Connection::stream(const std::string& sql, const RowHandler& handle) {
  established_ = true;
  execute(sql, options_.query_timeout, handle);
}

Rows Connection::query(const std::string& sql) {
  Rows rows;
  stream(sql, appender_to(rows));
  return rows;
}

Row Connection::query_row(const std::string& sql) {
  Rows rows = query(sql);
  if (rows.empty()) throw ServerError(ServerError::Kind::Missing, "the table is gone, or this account may not see it");
  return std::move(rows.front());
}

void Connection::stream_giving_way(const std::string& sql, const TableName& table, Length length,
                                   const RowHandler& handle) {
  const bool is_long = length == Length::Long;
  if (is_long) set_statement_timeout(options_.analyze_timeout);
  watch_ = Watch{&table, length};
  std::exception_ptr failure;
  try {
    // Rows may come too steadily for a wait to time out.
    execute(sql, is_long ? options_.analyze_timeout : options_.query_timeout, [&](Fields fields) {
      cancel_if_in_the_way();
      handle(fields);
    });
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  const bool gave_way = watch_ && watch_->gave_way && !abandoned_;
  watch_.reset();
  helper_.reset();
  if (is_long && !abandoned_) set_statement_timeout(options_.query_timeout);
  if (gave_way) throw ServerError(ServerError::Kind::Busy, "gave way to a client that was waiting for the table");
  if (failure) std::rethrow_exception(failure);
}

Rows Connection::query_giving_way(const std::string& sql, const TableName& table) {
  Rows rows;
  stream_giving_way(sql, table, Length::Long, appender_to(rows));
  return rows;
}

std::optional<Rows> Connection::try_query(const std::string& sql, std::initializer_list<ServerError::Kind> tolerated) {
  try {
    return query(sql);
  } catch (const ServerError& error) {
    if (std::find(tolerated.begin(), tolerated.end(), error.kind()) == tolerated.end()) throw;
    return std::nullopt;
  }
}

void Connection::transaction(const std::function<void()>& work) {
  query("BEGIN");
  try {
    work();
    query("COMMIT");
  } catch (const std::exception&) {
    if (!abandoned_) query("ROLLBACK");
    throw;
  }
}

Connection& Connection::helper() {
  if (!helper_stop_) helper_stop_ = std::make_unique<Stop>();
  if (!helper_) helper_ = open_another(*helper_stop_);
  helper_->is_helper_ = true;
  return *helper_;
}

void Connection::require_usable() const {
  if (stop_.requested()) throw ServerError(ServerError::Kind::Stopped, "stopped");
  if (abandoned_) throw ServerError(ServerError::Kind::Lost, "the connection was lost");
}

void Connection::abandon(ServerError::Kind kind, const std::string& message) {
  abandoned_ = true;
  throw ServerError(kind, message);
}

void Connection::cancel_quietly() {
  try {
    cancel_statement();
  } catch (const Error&) {
    // The server does not answer a second connection either; closing this one is all that is left.
    return;
  }
}

void Connection::cancel_if_in_the_way() {
  if (stop_.requested()) {
    cancel_quietly();
    abandon(ServerError::Kind::Stopped, "stopped");
  }
  if (!watch_ || watch_->gave_way || watch_->since_look.elapsed() < kWaiterCheckInterval) return;
  try {
    watch_->gave_way = !helper().query(waiters_query(*watch_->table)).empty();
    watch_->since_look = {};
    if (watch_->gave_way) cancel_statement();
  } catch (const ServerError& error) {
    // Without a second connection, only a brief statement may go on.
    if (watch_->length == Length::Long) abandon(ServerError::Kind::Lost, error.what());
    watch_.reset();
  }
}

void Connection::await(int socket, int16_t events, Duration timeout, const Stopwatch& started) {
  while (true) {
    Duration wait = timeout + kDeadlineGrace - started.elapsed();
    if (watch_ && !watch_->gave_way) wait = std::min(wait, kWaiterCheckInterval - watch_->since_look.elapsed());
    if (stop_.wait_for(socket, events, wait) == Stop::Wake::Ready) return;
    cancel_if_in_the_way();
    if (started.elapsed() >= timeout + kDeadlineGrace) {
      // PostgreSQL's own limit covers every statement, and its cancel request would hang with the server.
      if (options_.endpoint.protocol == Protocol::MySql && established_ && !is_helper_) cancel_quietly();
      abandon(ServerError::Kind::Lost, "no answer from the server within " + format_duration(timeout));
    }
  }
}

}  // namespace histkeeper
