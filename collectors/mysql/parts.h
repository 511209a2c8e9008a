#pragma once

#include "collectors/mysql/session.h"
#include "collectors/mysql_common/publisher.h"
#include "collectors/server.h"

namespace histkeeper {

// Adds the parts that are MySQL's own to a Server that has the common ones.
void add_mysql_parts(Server& server, MySqlSession& session, CommonPublisher& publisher, const Stop& stop);

}  // namespace histkeeper
