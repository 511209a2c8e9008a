#pragma once

#include "collectors/connection.h"
#include "store/sqlite.h"

namespace histkeeper {

// Runs `work`, and returns the Error that it threw; one that came from no server counts as Statement. A StoreError
// passes through, since nothing can go on without the store.
inline std::optional<ServerError> attempt(const std::function<void()>& work) {
  try {
    work();
    return std::nullopt;
  } catch (const StoreError&) {
    throw;
  } catch (const Error& error) {
    return ServerError(kind_of(error), error.what());
  }
}

}  // namespace histkeeper
