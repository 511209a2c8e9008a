#include "collectors/connection.h"

#include <algorithm>

namespace histkeeper {
namespace {

// A client that queues behind us is found and freed well within 100 ms.
constexpr Duration kWaiterCheckInterval = std::chrono::milliseconds(25);
// Lets the server's own timeout speak first.
constexpr Duration kDeadlineGrace = std::chrono::seconds(1);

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

Rows Connection::collect(const std::string& sql, const Limits& limits) {
  established_ = true;
  Rows rows;
  execute(sql, limits, [&](Fields fields) { rows.push_back({Cells(fields.begin(), fields.end())}); });
  return rows;
}

Row Connection::query_row(const std::string& sql) {
  Rows rows = query(sql);
  if (rows.empty()) throw ServerError(ServerError::Kind::Missing, "the table is gone, or this account may not see it");
  return std::move(rows.front());
}

Rows Connection::query_giving_way(const std::string& sql, const TableName& table) {
  set_statement_timeout(options_.analyze_timeout);
  const auto finish = [&] {
    helper_.reset();
    gave_way_ = false;
    if (!abandoned_) set_statement_timeout(options_.query_timeout);
  };
  const auto giving_way = [&] {
    return ServerError(ServerError::Kind::Busy, "gave way to a client that was waiting for the table");
  };
  try {
    Rows rows = collect(sql, {options_.analyze_timeout, &table});
    if (gave_way_) throw giving_way();
    finish();
    return rows;
  } catch (const ServerError& error) {
    const bool cancelled = gave_way_ && !error.ends_connection();
    finish();
    if (cancelled) throw giving_way();
    throw;
  }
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

void Connection::await(int socket, int16_t events, const Limits& limits, const Stopwatch& started) {
  while (true) {
    const Duration left = limits.timeout + kDeadlineGrace - started.elapsed();
    const bool watching = limits.giving_way_on != nullptr && !gave_way_;
    const Stop::Wake wake = stop_.wait_for(socket, events, watching ? std::min(left, kWaiterCheckInterval) : left);
    if (wake == Stop::Wake::Ready) return;
    if (wake == Stop::Wake::Stopped) {
      cancel_quietly();
      abandon(ServerError::Kind::Stopped, "stopped");
    }
    if (started.elapsed() >= limits.timeout + kDeadlineGrace) {
      // PostgreSQL's own limit covers every statement, and its cancel request would hang with the server.
      if (options_.endpoint.protocol == Protocol::MySql && established_ && !is_helper_) cancel_quietly();
      abandon(ServerError::Kind::Lost, "no answer from the server within " + format_duration(limits.timeout));
    }
    try {
      gave_way_ = gave_way_ || (watching && !helper().query(waiters_query(*limits.giving_way_on)).empty());
      if (gave_way_) cancel_statement();
    } catch (const ServerError& error) {
      abandon(ServerError::Kind::Lost, error.what());
    }
  }
}

}  // namespace histkeeper
