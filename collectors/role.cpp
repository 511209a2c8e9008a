#include "collectors/role.h"

#include "collectors/connection.h"

namespace histkeeper {

void Role::require_writable() {
  if (const std::string reason = read_only_reason(); !reason.empty())
    throw ServerError(ServerError::Kind::Busy, reason);
}

}  // namespace histkeeper
