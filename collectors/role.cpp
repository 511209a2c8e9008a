#include "collectors/role.h"

#include "collectors/connection.h"

namespace histkeeper {

void Role::require_writable() {
  if (const Obstacle reason = read_only_reason()) throw ServerError(ServerError::Kind::Busy, *reason);
}

}  // namespace histkeeper
