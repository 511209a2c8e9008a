#pragma once

#include "support/database.h"
#include "support/slow_link.h"

namespace histkeeper::test {

// Makes the MySQL server look like an older one in two ways: by its version, and by having no digest for a prepared
// statement.
class OlderMySql {
 public:
  OlderMySql(Db& server, const std::string& version)
      : server_(server),
        link_(server.port(), "",
              {padded("@@global.version", "'" + version + "'"),
               padded("FROM performance_schema.events_statements_summary_by_digest", "FROM older.digests")}) {
    server.sql(
        "CREATE DATABASE IF NOT EXISTS older;\nCREATE OR REPLACE VIEW older.digests AS SELECT * FROM "
        "performance_schema.events_statements_summary_by_digest WHERE COALESCE(digest_text, '') NOT RLIKE "
        "'^(PREPARE|EXECUTE) '");
  }
  OlderMySql(const OlderMySql&) = delete;
  OlderMySql& operator=(const OlderMySql&) = delete;
  ~OlderMySql() {
    error_of([&] { server_.sql("DROP DATABASE older"); });
  }

  std::string url() const {
    return fmt::format("mysql://admin:admin@127.0.0.1:{}/app?ssl-mode=DISABLED", link_.port());
  }

 private:
  static std::pair<const std::string, std::string> padded(const std::string& text, const std::string& other) {
    return {text, fmt::format("{:{}}", other, text.size())};
  }

  Db& server_;
  SlowLink link_;
};

}  // namespace histkeeper::test
