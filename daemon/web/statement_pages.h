// The application's statements on the status page.
#pragma once

#include "daemon/web/html.h"
#include "daemon/web/http.h"
#include "store/store.h"

namespace histkeeper {

Html statements_link(const std::string& server);

class StatementPages {
 public:
  // Without `shows_texts`, statements go by their ids, since whoever sees the page may not see them on the server.
  StatementPages(Store& store, bool shows_texts, Instant now) : store_(store), shows_texts_(shows_texts), now_(now) {}

  // What installs have changed; with a table, those on it.
  Html impact_section(const std::string& server, const TableName* table) const;
  HttpResponse list(const std::string& server) const;
  HttpResponse statement(const std::string& server, const StatementKey& key) const;

 private:
  Html link_to(const StatementState& statement) const;
  Html impact_cells(const Impact& impact) const;

  Store& store_;
  bool shows_texts_;
  Instant now_;
};

}  // namespace histkeeper
