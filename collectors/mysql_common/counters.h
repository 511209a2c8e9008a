#pragma once

#include <set>

#include "collectors/cached.h"
#include "collectors/counters.h"
#include "collectors/mysql_common/session.h"

namespace histkeeper {

// Polls MySQL or MariaDB. The list of tables is read again only after the server has counted some DDL.
class CommonCounters : public Counters {
 public:
  explicit CommonCounters(Session& session) : session_(session), connection_(session.connection) {}

  Poll poll() override;
  int64_t uncommitted_rows() override;
  std::string last_commit(const TableName& table) override;

 protected:
  static constexpr const char* kNoPerformanceSchema = "performance_schema is off";
  struct ListedTable {
    bool innodb = false;
    bool tool_table = false;
    std::string definition_fingerprint;
    std::string identity;
  };
  using TableList = std::map<TableName, ListedTable>;
  using Status = std::map<std::string, int64_t>;
  using Fingerprints = std::map<TableName, std::string>;

  // Fills in the counters of `poll.tables`, which lists the tables's tables in order.
  virtual void read_counters(const TableList& tables, const Status& status, Poll& poll) = 0;
  // Changes when one of the `statistics_sources` may have changed by other means than ANALYZE.
  virtual std::string statistics_trigger(const Status& status) const = 0;
  // The server's tables of statistics, each with a query for rows of schema, table and a fingerprint.
  virtual std::map<std::string, std::string> statistics_sources() const = 0;

  // Changes when InnoDB has counted a table anew. All tables outside the watched schemas go by the empty name.
  const Fingerprints& recounts() const { return *recounts_now_; }
  MySqlConnection& connection() const { return connection_; }
  // Why performance_schema does not count the tables' writes; empty if it does, and nothing if this account cannot
  // tell.
  const std::optional<std::string>& instrument_problem(const Status& status);
  // The condition on a schema column that keeps the watched schemas.
  std::string in_scope(std::string_view column) const;
  // The table that InnoDB's name for a table or partition belongs to.
  const TableName* table_of(std::string_view innodb_name) const;
  static Reading* find_reading(Poll& poll, const TableName& name);

 private:
  Status read_status();
  std::optional<std::string> table_instrument_problem();
  // Texts that change with DDL, and with other people's ANALYZE.
  std::pair<std::string, std::string> read_triggers(const Status& status);
  TableList list_tables();
  Fingerprints read_fingerprints(const std::string& source, const std::string& query);
  void read_recounts(const std::string& trigger);
  Fingerprints read_statistics_sources();

  Session& session_;
  MySqlConnection& connection_;
  Cached<std::optional<std::string>> instrument_problem_;
  Cached<TableList> tables_;
  Cached<Fingerprints> statistics_;
  Cached<Fingerprints> recounts_;
  const Fingerprints* recounts_now_ = nullptr;  // as of this poll
  std::set<std::string> denied_sources_;
  std::map<std::string, TableName, std::less<>> innodb_names_;
  std::string seen_analyzes_;
  std::string settled_counters_;  // as of the last poll, if nothing that they count was running then
  bool ddl_running_ = false;
  int64_t others_questions_ = -1;
  bool others_running_ = false;
  int64_t idle_threads_ = 2;  // at most this one and the event scheduler
  Rows innodb_tables_;
};

}  // namespace histkeeper
