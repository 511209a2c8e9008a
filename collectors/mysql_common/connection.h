// A connection to MySQL or MariaDB, through MariaDB Connector/C.
#pragma once

#include <map>
#include <memory>

#include "collectors/connection.h"
#include "collectors/mysql_common/digests.h"
#include "collectors/mysql_common/flavor.h"
#include "collectors/mysql_common/mariadb_versions.h"
#include "collectors/mysql_common/mysql_versions.h"

struct st_mysql;

namespace histkeeper {

// The search for a moment to flush a table keeps the server's other tables waiting, so it lasts less than half a
// second.
constexpr int kLooksForFreeMoment = 25;
constexpr Duration kPauseBetweenLooks = std::chrono::milliseconds(15);

// The connection attribute that holds ServerOptions::lead_name.
constexpr const char* kLeadAttribute = "histkeeper_lead";

// From a text such as "10.11.19-MariaDB-log" or "8.0.mysql_aurora.3.08": 101119 or 80000.
int parse_version(const std::string& text);

class MySqlConnection : public Connection {
 public:
  MySqlConnection(const ServerOptions& options, const Stop& stop);

  // Only what chooses between the two engines asks this. Code that serves both asks for a trait.
  bool is_mariadb() const { return mariadb_; }
  const Flavor& flavor() const { return mariadb_ ? mariadb_flavor() : mysql_flavor(); }
  // The traits of this version. Those of the other engine are all false.
  const MySqlTraits& mysql_traits() const { return mysql_traits_; }
  const MariaDbTraits& mariadb_traits() const { return mariadb_traits_; }
  std::string version() const;
  Obstacle lack_of_tests() const;
  // When the server was started.
  Instant started_at();
  // SQL that is true while statements reach the session that was set up, and what follows if it is not.
  std::string same_session_test() const;
  void require_same_session(bool same);
  // Makes the schema the default one, by a command that takes no digest.
  void use(const std::string& schema);
  void set_holding(bool holds_locks) override;
  Digests& digests() { return digests_; }
  // On MySQL, prepares a statement about one table, and returns the statement that runs it. Unless the version digests
  // prepared statements, all that are run this way share two digests.
  std::string indirect(const std::string& sql);
  // This connection's commits, as the server counts them in `Com_commit`.
  int64_t commits_sent() const { return commits_sent_; }
  // The same for `Com_unlock_tables`.
  int64_t unlocks_sent() const { return unlocks_sent_; }
  int64_t rows_written() const { return rows_written_; }
  // Quoted, as a GRANT takes it.
  std::string account();
  // " ON schema.*", as a GRANT takes it.
  std::string on_schema(const std::string& schema);
  // Whether this account may run the statement, which is prepared and not executed.
  bool may_run(const std::string& sql);
  // Asks information_schema about a table. It throws Busy where the server would leave the table out of the answer.
  Rows query_definition(const std::string& sql, const TableName& table);
  int collation_id(const std::string& name);
  // This connection's statements, as the server counts them in `Questions`.
  int64_t statements_sent() const { return statements_sent_; }
  // The assignment that a SET statement needs in order to limit a statement's time.
  std::string timeout_setting(Duration timeout) const;
  // The place of a column in the last result.
  size_t field_index(std::string_view name) const;

  std::string literal(std::string_view text) const override;
  std::string identifier(std::string_view name) const override;

 protected:
  void execute(const std::string& sql, Duration timeout, const RowHandler& handle) override;
  std::string own_form(const std::string& sql) const override;
  void set_statement_timeout(Duration timeout) override;
  std::unique_ptr<Connection> open_another(const ServerOptions& options, const Stop& stop) const override;
  std::string waiters_query(const std::vector<TableName>& tables) const override;
  std::string waiting_query() const override;
  bool cancel_statement() override;
  bool server_limits_every_statement() const override { return false; }

 private:
  struct Close {
    void operator()(st_mysql* handle) const;
  };

  void connect();
  void look_up_traits();
  void read_result(const RowHandler& handle);
  [[noreturn]] void fail();

  std::unique_ptr<st_mysql, Close> handle_;
  bool mariadb_ = false;
  int version_number_ = 0;
  MySqlTraits mysql_traits_;
  MariaDbTraits mariadb_traits_;
  std::optional<Instant> started_at_;  // a restart ends the connection
  size_t max_packet_ = SIZE_MAX;
  int64_t statements_sent_ = 0;
  int64_t rows_written_ = 0;
  int64_t commits_sent_ = 0;
  int64_t unlocks_sent_ = 0;
  std::string default_schema_;
  Digests digests_{*this};
  uint64_t id_ = 0;
  Strings field_names_;
  std::map<std::string, int> collation_ids_;
};

}  // namespace histkeeper
