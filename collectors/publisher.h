// Writes into a server's stats schema. It keeps no memory of its own: each call compares digests with what the server
// has and writes the difference, so a new, dropped or long-unreachable schema catches up by the same path.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <vector>

#include "collectors/connection.h"

namespace histkeeper {

// One row of a table named published_*.
struct PublishedRow {
  enum class Kind : uint8_t { Table, Column, Version, Refresh, Alert };
  using Values = std::vector<std::pair<std::string, Cell>>;

  Kind kind = Kind::Table;
  std::string item;  // unique within its kind and group
  Values values;
  // Fetches the column `histogram`, which `values` must determine. Called only if the row is written.
  std::function<Cell()> histogram;

  std::string salt;  // counts toward the digest without being written

  std::string content_digest() const;
};

// A group is what is published together: all rows about one table, or one server's alerts.
class Publisher {
 public:
  // A hub holds the statistics of other servers.
  Publisher(Connection& connection, bool hub) : connection_(connection), hub_(hub) {}

  // Creates or upgrades the schema where need be. Returns whether it did.
  bool prepare_schema();
  std::string group_key(const std::string& server, const TableName& table) const;
  // The digest of each of the server's rows of Kind::Table, by the table's name.
  std::map<TableName, std::string> published_tables(const std::string& server);
  // Makes the group's rows equal `rows`, in one transaction.
  void publish(const std::string& group, const std::vector<PublishedRow>& rows);

 private:
  bool is_postgres() const { return connection_.options().endpoint.protocol == Protocol::Postgres; }
  std::string table_for(PublishedRow::Kind kind) const;
  int64_t schema_version();
  void create_mysql_schema(int64_t version);
  void create_postgres_schema(int64_t version);
  std::string insert_statement(const std::string& group, const std::vector<const PublishedRow*>& rows) const;

  Connection& connection_;
  bool hub_;
};

}  // namespace histkeeper
