#pragma once

#include "collectors/server.h"

namespace histkeeper {

// MySQL and MariaDB, which share their URLs and are told apart once connected.
Engine mysql_engine();

}  // namespace histkeeper
