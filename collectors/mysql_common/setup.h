#pragma once

#include "collectors/mysql_common/publisher.h"
#include "collectors/mysql_common/session.h"
#include "collectors/setup.h"

namespace histkeeper {

// What `check` tests on MySQL and MariaDB alike.
class CommonSetup : public Setup {
 public:
  CommonSetup(Session& session, CommonPublisher& publisher)
      : connection_(session.connection),
        routines_(session.routines),
        binary_log_(session.binary_log),
        publisher_(publisher) {}

  Readiness readiness(const Duties& duties) override;
  std::string removal_sql() override;

 protected:
  // Asks for the right to read those of these tables of statistics that the account may not.
  void add_sight_rights(const Strings& sources, Readiness& readiness);
  virtual void add_engine_rights(const Duties& duties, Readiness& readiness) = 0;

  MySqlConnection& connection() const { return connection_; }
  AdminRoutines& routines() const { return routines_; }
  BinaryLog& binary_log() const { return binary_log_; }
  bool may_run(const std::string& sql) { return connection_.may_run(sql); }
  std::string account() { return connection_.account(); }
  // The right to run ANALYZE on the tables: by INSERT on each, or through the routine that the set-up script creates.
  Right analyze_right(std::string purpose, const Duties& duties, const std::string& routine);
  // Whether the routines' definer may analyze each table, by a call that is refused or else does nothing.
  Right definer_right(const Duties& duties, const std::function<std::string(const TableName&)>& harmless_call);
  // Histograms do without these rights, so an account that lacks them is only at risk.
  void add_index_rights(const std::string& missing_grants, Readiness& readiness);
  // `text` says what is at risk without the grants, which stand on one line.
  void add_optional_rights(const std::string& text, const std::string& missing_grants, Readiness& readiness);
  // The set-up script, with the grants that go with it.
  std::string setup_sql(const Duties& duties);

 private:
  std::string setup_script() const;
  void frame_for_replica(Readiness& readiness);
  void add_later_tables(const Duties& duties, const Strings& readable_schemas, Readiness& readiness);
  void add_capture_findings(const Duties& duties, Readiness& readiness);
  void add_replication_findings(const Duties& duties, Readiness& readiness);
  void add_fixed_tables(const Duties& duties, Readiness& readiness);
  void add_backup_findings(const Duties& duties, Readiness& readiness);

  MySqlConnection& connection_;
  AdminRoutines& routines_;
  BinaryLog& binary_log_;
  CommonPublisher& publisher_;
};

}  // namespace histkeeper
