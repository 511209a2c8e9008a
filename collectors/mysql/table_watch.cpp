#include "collectors/mysql/table_watch.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mysql/long_statements.h"

namespace histkeeper {
namespace {

constexpr int kLooks = 7;
// A statement that so many looks in a row find has run for over 30 ms.
constexpr int kLooksAtLongStatement = 3;
// Reports that follow each other more closely than this leave too little time to change a histogram without a lock.
constexpr Duration kLongestPause = std::chrono::seconds(2);

}  // namespace

// This needs no right, and takes one digest as long as it names no schema.
int64_t TableWatch::open_handles() {
  const std::string pattern = replace_all(replace_all(replace_all(table_.table, "\\", "\\\\"), "%", "\\%"), "_", "\\_");
  int64_t handles = 0;
  for (const Row& row : connection_.query("SHOW OPEN TABLES LIKE " + connection_.literal(pattern))) {
    if (lower(row.text(0)) == lower(table_.schema)) handles += row.integer(2);
  }
  return handles;
}

bool TableWatch::is_free() { return open_handles() == 0; }

TableWatch::Users TableWatch::find_users(int64_t handles) {
  Rows rows =
      connection_
          .try_query(
              fmt::format(
                  "SELECT CONCAT(h.owner_thread_id, ' ', h.owner_event_id), t.processlist_id, "
                  "t.processlist_user, t.processlist_time FROM performance_schema.table_handles h LEFT JOIN "
                  "performance_schema.threads t ON t.thread_id = h.owner_thread_id WHERE h.object_type = 'TABLE' "
                  "AND h.object_schema = {} AND h.object_name = {}",
                  connection_.literal(table_.schema), connection_.literal(table_.table)),
              {ServerError::Kind::Denied, ServerError::Kind::Missing})
          .value_or(Rows{});
  // An open table has handles, with or without owners, unless performance_schema does not follow it.
  are_users_exact_ = !rows.empty();
  if (!are_users_exact_) {
    rows = connection_.query(
        "SELECT CONCAT(id, ' ', LEFT(info, 1000)), id, user, time FROM information_schema.processlist WHERE "
        "info IS NOT NULL AND id <> CONNECTION_ID()");
  }
  Users users;
  for (const Row& row : rows) {
    if (row.cells[0]) users[row.text(0)] = {row.text(1), row.text(2), row.number(3)};
  }
  // A session can hold the table under LOCK TABLES without running a statement, or be hidden from this account.
  if (users.empty() || (!are_users_exact_ && std::ssize(users) < handles)) users[""] = {};
  return users;
}

bool TableWatch::stays_calm() {
  Users earlier;
  lasting_.clear();
  for (int look = 0; look < kLooks && lasting_.empty(); ++look) {
    if (look > 0 && !connection_.pause(kPauseBetweenLooks)) return false;
    const int64_t handles = open_handles();
    Users users = handles == 0 ? Users{} : find_users(handles);
    for (auto& [statement, user] : users) {
      if (earlier.contains(statement)) user.looks += earlier.at(statement).looks;
      if (user.looks >= kLooksAtLongStatement) lasting_[statement] = user;
    }
    earlier = std::move(users);
  }
  return lasting_.empty();
}

bool TableWatch::is_calm_more_than_a_pause() {
  const Duration calm_so_far = since_long_statement(connection_).value_or(kLongestPause);
  for (const Stopwatch watching; calm_so_far + watching.elapsed() < kLongestPause;) {
    if (!stays_calm()) return false;
  }
  return true;
}

// A statement is taken to go on for as long as it has run, unless that is about the length of the slow calls.
bool TableWatch::should_end_within(const Stall& stall) const {
  const double allowed = to_seconds(stall.allowed);
  const double slow_call = to_seconds(stall.slow_call);
  return allowed > 0 && std::ranges::none_of(lasting_, [&](const auto& entry) {
           const double seconds = entry.second.seconds;
           return seconds >= std::max({1.0, allowed, 2 * slow_call}) || seconds < slow_call - allowed;
         });
}

std::string TableWatch::describe_users() const {
  std::string text = "a long statement is using the table";
  const auto oldest = std::ranges::max_element(lasting_, {}, [](const auto& entry) { return entry.second.seconds; });
  if (oldest == lasting_.end() || oldest->second.connection.empty()) return text;
  const User& user = oldest->second;
  return fmt::format("{} ({}connection {} of the user {}{})", text, are_users_exact_ ? "" : "perhaps ", user.connection,
                     user.account, user.seconds > 0 ? ", for " + format_duration(from_seconds(user.seconds)) : "");
}

}  // namespace histkeeper
