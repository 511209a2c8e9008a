// The boundaries at which errors stop. A StoreError passes through all of them, since nothing can go on without the
// store.
#pragma once

#include "collectors/connection.h"
#include "store/sqlite.h"

namespace histkeeper {

// Runs `work`, and returns what it threw. An exception that came from no server counts as an error of a statement.
inline std::optional<ServerError> attempt(const std::function<void()>& work) {
  try {
    work();
    return std::nullopt;
  } catch (const StoreError&) {
    throw;
  } catch (const Error& error) {
    return ServerError(kind_of(error), error.what());
  } catch (const std::exception& error) {
    return ServerError(ServerError::Kind::Statement, std::string("an internal error of histkeeper: ") + error.what());
  }
}

// For work on one table, after which other tables can go on. An error that has ended the connection passes through.
inline std::optional<ServerError> attempt_in_table(const std::function<void()>& work) {
  auto failure = attempt(work);
  if (failure && failure->ends_connection()) throw ServerError(*failure);
  return failure;
}

// For work on one column, after which other columns can go on. An error that concerns the whole table passes through.
inline std::optional<ServerError> attempt_in_column(const std::function<void()>& work) {
  auto failure = attempt(work);
  if (failure && failure->kind() != ServerError::Kind::Statement) throw ServerError(*failure);
  return failure;
}

// Runs `work`, and then `last` even if `work` has thrown. Unlike a destructor, `last` may throw too.
inline void run_then(const std::function<void()>& work, const std::function<void()>& last) {
  try {
    work();
  } catch (const std::exception&) {
    last();
    throw;
  }
  last();
}

}  // namespace histkeeper
