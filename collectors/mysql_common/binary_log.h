#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/mysql_common/routines.h"

namespace histkeeper {

// The server id, host and port of each. Nothing if this account may not ask.
std::optional<Rows> registered_replica_rows(MySqlConnection& connection);

// Decides how histkeeper's writes to tables enter the binary log.
//
// A row event stops a replica that lacks the old row or already has the new one, and a statement does not. So the
// session logs statements, by its own right or through a definer routine. Failing both, it writes only while no
// replica is in sight.
class BinaryLog {
 public:
  enum class Format : uint8_t {
    Off,
    Statements,
    Rows,          // as the configuration or a cluster asks
    UnwantedRows,  // for want of a right
  };

  BinaryLog(MySqlConnection& connection, AdminRoutines& routines) : connection_(connection), routines_(routines) {}

  bool is_on();
  // Has the session log statements if it can.
  Format format();
  // Whether a replica, or anything else that reads the log, is or was connected.
  bool has_readers();
  Strings reader_accounts();
  // Nothing if this account may not ask.
  std::optional<size_t> registered_replicas();
  // Why logged writes to tables must wait, and what would allow them.
  Obstacle obstacle();
  // A text that changes when a replica connects or a dump begins, since either may bring one that lacks a schema.
  std::string seeding_signs();

  // Makes what follows count as that schema's under replicate-do-db and its kin, which go by the default database.
  void attribute_to(const std::string& schema);
  // Likewise for `work` alone. Each schema multiplies the digests that `work` takes, so when they run short it is run
  // under no schema of the user's. `kind` tells apart what takes other digests.
  void attributing_to(const std::string& schema, const std::string& kind, int64_t digests,
                      const std::function<void()>& work);
  // Notes that a logged change has not been attributed to its schema.
  void note_unattributed() { has_unattributed_ = has_unattributed_ || has_readers(); }
  // What replicas may have missed for that reason.
  Obstacle attribution_gap() const;
  // Has the session log statements even where the server would take one for unsafe. Returns whether it does.
  bool insist_on_statements();
  bool may_skip_log();
  // Runs `write` outside the log. Throws a Denied error where the account may not.
  void without_logging(const std::function<void()>& write);
  // Runs a write to the statistics of a table in that schema, in the log or outside it. Throws likewise.
  void write_for(const std::string& schema, bool replicate, const std::function<void()>& write);

 private:
  struct Settings {
    bool on = false;
    bool rows = false;
    bool mixed = false;
    bool cluster = false;
  };

  Settings& settings();
  bool set_logging(bool is_on);
  std::string logging_right() const { return std::string(connection_.flavor().logging_right); }
  std::string reader_ids();

  MySqlConnection& connection_;
  AdminRoutines& routines_;
  std::optional<Settings> settings_;
  bool has_unattributed_ = false;
  bool had_readers_ = false;
};

}  // namespace histkeeper
