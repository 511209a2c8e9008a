#pragma once

#include "config/config.h"
#include "daemon/web/http.h"
#include "store/store.h"

namespace histkeeper {

// The status page: /, /table, /column, /statements and /statement. Checks the Host header and the password first.
HttpResponse serve_page(const HttpRequest& request, Store& store, const Config& config, const ListenConfig& listen,
                        Instant now);

}  // namespace histkeeper
