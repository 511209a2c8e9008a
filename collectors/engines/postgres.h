#pragma once

#include "collectors/server.h"

namespace histkeeper {

Engine postgres_engine();

}  // namespace histkeeper
