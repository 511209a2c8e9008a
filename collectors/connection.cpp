#include "collectors/connection.h"

#include <fmt/format.h>
#include <algorithm>
#include <exception>
#include <utility>

#include "base/scope_exit.h"
#include "collectors/count_sql.h"
#include "query/sql/names.h"

namespace histkeeper {
namespace {

// A client that queues behind us is found and freed well within 100 ms.
constexpr Duration kWaiterCheckInterval = std::chrono::milliseconds(25);
// Lets the server's own timeout speak first.
constexpr Duration kDeadlineGrace = std::chrono::seconds(1);

// A cloud's token lasts a quarter of an hour, and has to outlast the statement too.
constexpr Duration kPasswordLife = std::chrono::minutes(2);

ServerError giving_way_error() {
  return {ServerError::Kind::Busy, "gave way to a client that was waiting for the table"};
}

bool may_quote_values(const Error& error) {
  return kind_of(error) == ServerError::Kind::Statement || kind_of(error) == ServerError::Kind::Missing;
}

RowHandler appender_to(Rows& rows) {
  return [&rows](Fields fields) { rows.push_back({Cells(fields.begin(), fields.end())}); };
}

}  // namespace

ServerError::Kind kind_of(const Error& error) {
  const auto* from_server = dynamic_cast<const ServerError*>(&error);
  return from_server != nullptr ? from_server->kind() : ServerError::Kind::Statement;
}

ServerError missing_table() {
  return {ServerError::Kind::Missing, "the table is gone, or this account may not see it"};
}

Remark error_remark(const Error& error, Strings columns) {
  if (!may_quote_values(error)) return error.what();
  return {error.what(), "an error that may quote column values; `histkeeper status` shows it", std::move(columns)};
}

std::string error_without_values(const Error& error) {
  return may_quote_values(error) ? "a statement failed with an error that may quote column values" : error.what();
}

std::string Connection::literals(const Strings& texts) const {
  return join(texts, ", ", [&](const std::string& text) { return literal(text); });
}

std::string Connection::identifiers(const Strings& names) const {
  return join(names, ", ", [&](const std::string& name) { return identifier(name); });
}

std::string Connection::own_form(const std::string& sql) const {
  constexpr std::string_view kSelect = "SELECT ";
  const std::string_view text = trim(sql);
  if (!text.starts_with(kSelect) || text.starts_with("SELECT DISTINCT ")) return sql;
  return std::string(kOwnSelect).append(text.substr(kSelect.size()));
}

void Connection::note_statement(std::string_view sql) {
  constexpr size_t kMostCharacters = 400;
  const std::string_view beginning = first_characters(sql.substr(0, sql.find('\'')), kMostCharacters);
  last_statement_ = std::string(beginning) + (beginning.size() < sql.size() ? "..." : "");
}

void Connection::stream(const std::string& sql, const RowHandler& handle) {
  if (!abandoned_) note_statement(sql);
  established_ = true;
  execute(own_form(sql), options_.query_timeout, handle);
}

void Connection::run_verbatim(const std::string& sql, Duration limit, const RowHandler& handle) {
  run_watched(sql, limit, handle);
}

Rows Connection::query_verbatim(const std::string& sql, Duration limit) {
  Rows rows;
  run_verbatim(sql, limit, appender_to(rows));
  return rows;
}

Rows Connection::query(const std::string& sql) {
  Rows rows;
  stream(sql, appender_to(rows));
  return rows;
}

Row Connection::query_row(const std::string& sql) {
  Rows rows = query(sql);
  if (rows.empty()) throw missing_table();
  return std::move(rows.front());
}

void Connection::giving_way(std::vector<TableName> tables, Length length, const std::function<void()>& work,
                            Duration patience) {
  const bool is_outermost = !watch_;
  const bool may_fetch = is_outermost && open_transactions_ == 0 && !options_.endpoint.password_command.empty();
  if (may_fetch && password_age_.elapsed() > kPasswordLife) fetch_password();
  // Clients may queue behind it from the start, which is no time to log in.
  if (length == Length::Moment) helper();
  if (is_outermost) watch_ = Watch{std::move(tables), length, std::max(patience, kWaiterCheckInterval)};
  std::exception_ptr failure;
  try {
    work();
  } catch (const std::exception&) {
    failure = std::current_exception();
  }
  const bool gave_way = watch_ && watch_->gave_way && !abandoned_;
  if (is_outermost) {
    watch_.reset();
    if (!keeps_helper_) helper_.reset();
  }
  if (gave_way) throw giving_way_error();
  if (failure) std::rethrow_exception(failure);
}

void Connection::keeping_helper(const std::function<void()>& work) {
  const bool was_kept = std::exchange(keeps_helper_, true);
  const ScopeExit restore([&] {
    keeps_helper_ = was_kept;
    if (!was_kept && !watch_) helper_.reset();
  });
  work();
}

void Connection::stream_giving_way(const std::string& sql, const TableName& table, Length length,
                                   const RowHandler& handle) {
  const bool is_long = length == Length::Long;
  const auto restore_timeout = [&] {
    if (is_long && !abandoned_) set_statement_timeout(options_.query_timeout);
  };
  if (is_long) set_statement_timeout(options_.analyze_timeout);
  try {
    giving_way({table}, length, [&] {
      if (!abandoned_) note_statement(sql);
      run_watched(own_form(sql), is_long ? options_.analyze_timeout : options_.query_timeout, handle);
    });
  } catch (const std::exception&) {
    restore_timeout();
    throw;
  }
  restore_timeout();
}

void Connection::run_watched(const std::string& sql, Duration timeout, const RowHandler& handle) {
  // A cancellation that came between two statements has ended neither.
  if (watch_ && watch_->gave_way) throw giving_way_error();
  // Rows may come too steadily for a wait to time out.
  execute(sql, timeout, [&](Fields fields) {
    cancel_if_in_the_way();
    handle(fields);
  });
}

Rows Connection::query_giving_way(const std::string& sql, const TableName& table) {
  Rows rows;
  stream_giving_way(sql, table, Length::Long, appender_to(rows));
  return rows;
}

double Connection::count_rows(const TableName& table, double most) {
  return query_giving_way(count_sql("SELECT 1 FROM " + qualified(table), most), table).at(0).number(0);
}

std::optional<Rows> Connection::try_query(const std::string& sql, std::initializer_list<ServerError::Kind> tolerated) {
  try {
    return query(sql);
  } catch (const ServerError& error) {
    if (std::find(tolerated.begin(), tolerated.end(), error.kind()) == tolerated.end()) throw;
    return std::nullopt;
  }
}

void Connection::transaction(const std::function<void()>& work, Ending ending) {
  const bool nested = open_transactions_ > 0;
  const char* roll_back = nested ? "ROLLBACK TO SAVEPOINT part; RELEASE SAVEPOINT part" : "ROLLBACK";
  const char* commit = nested ? "RELEASE SAVEPOINT part" : "COMMIT";
  if (!nested) set_holding(true);
  query(nested ? "SAVEPOINT part" : "BEGIN");
  ++open_transactions_;
  try {
    work();
    query(ending == Ending::Commit ? commit : roll_back);
    --open_transactions_;
  } catch (const std::exception&) {
    --open_transactions_;
    if (!abandoned_) query(roll_back);
    if (!abandoned_ && !nested) set_holding(false);
    throw;
  }
  if (!nested) set_holding(false);
}

const std::optional<std::string>& Connection::fetch_password() {
  password_ = options_.endpoint.current_password();
  password_age_ = {};
  return password_;
}

Connection& Connection::helper() {
  // After a stop request, the borrowed one refuses all work.
  if (borrowed_helper_ != nullptr && !stop_.requested()) return *borrowed_helper_;
  if (helper_) return *helper_;
  ServerOptions other = options_;
  other.lead_name.clear();
  if (!std::exchange(other.endpoint.password_command, "").empty()) other.endpoint.password = password_;
  helper_stop_ = std::make_unique<Stop>();
  helper_ = open_another(other, *helper_stop_);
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
  if (!watch_ || watch_->gave_way || watch_->since_look.elapsed() < watch_->until_look) return;
  try {
    watch_->gave_way =
        !helper().query(watch_->length == Length::Moment ? waiting_query() : waiters_query(watch_->tables)).empty();
    watch_->since_look = {};
    watch_->until_look = kWaiterCheckInterval;
    watch_->gave_way = watch_->gave_way && cancel_statement();
  } catch (const ServerError& error) {
    // Without a second connection, only a brief statement may go on.
    if (watch_->length != Length::Brief) abandon(ServerError::Kind::Lost, error.what());
    watch_.reset();
  }
}

void Connection::await(int socket, int16_t events, Duration timeout, const Stopwatch& started) {
  while (true) {
    Duration wait = timeout + kDeadlineGrace - started.elapsed();
    if (watch_ && !watch_->gave_way) wait = std::min(wait, watch_->until_look - watch_->since_look.elapsed());
    if (stop_.wait_for(socket, events, wait) == Stop::Wake::Ready) return;
    cancel_if_in_the_way();
    if (started.elapsed() >= timeout + kDeadlineGrace) {
      if (!server_limits_every_statement() && established_ && !is_helper_) cancel_quietly();
      abandon(ServerError::Kind::Lost, "no answer from the server within " + format_duration(timeout));
    }
  }
}

}  // namespace histkeeper
