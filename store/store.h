// All that histkeeper remembers, in one SQLite file. Safe to share between threads, and between processes as long as
// whoever changes a server's tables holds that server's lock. Failures throw StoreError and leave the file as it was.
#pragma once

#include <functional>
#include <mutex>
#include <optional>
#include <vector>

#include "base/file.h"
#include "store/records.h"
#include "store/sqlite.h"

namespace histkeeper {

struct Retention {
  int versions = 0;
  int refreshes = 0;
  Instant not_before;
};

class Store {
 public:
  enum class Open : uint8_t { Existing, OrCreate, Scratch };

  // Migrates an older store. A Scratch store is a private copy in memory, of the file if there is one.
  Store(const std::string& path, Open mode);

  // Reads the whole file, to find damage before anything is written.
  void verify();
  // Runs `work` as one transaction; calls may nest.
  void transaction(const std::function<void()>& work);
  // Changes when another process has written.
  int64_t foreign_writes();
  // Changes when anyone has written.
  int64_t generation();

  // Nothing while another holds it.
  std::optional<Descriptor> try_lock_daemon() const;
  std::optional<Descriptor> try_lock_outbox(const std::string& receiver) const;
  std::optional<Descriptor> try_lock_server(const std::string& server) const;

  // Inserts or updates any record but a Version; a new one gets its id.
  template <class Record>
  void save(Record& record);

  std::vector<ServerState> servers();
  ServerState server(const std::string& name);

  // Without those that are gone.
  std::vector<TableState> tables(const std::string& server);
  // Stale or failing.
  std::vector<TableState> troubled_tables();
  std::optional<TableState> table(const std::string& server, const TableName& name);
  void forget_gone_tables(const std::string& server, Instant before);

  std::optional<TableInfo> definition(int64_t table_id);
  void save_definition(int64_t table_id, const TableInfo& definition);
  std::vector<ColumnState> columns(int64_t table_id);
  void forget_column(int64_t table_id, const std::string& column);

  // By column, newest first.
  std::vector<Version> versions(int64_t table_id);
  std::optional<Version> version(int64_t table_id, const std::string& column, int64_t version);
  std::optional<VersionBody> version_body(int64_t table_id, const std::string& column, int64_t version);
  // Numbers the version.
  void add_version(Version& version, const VersionBody& body);

  // Newest first.
  std::vector<Refresh> refreshes(int64_t table_id);
  // Closes the refreshes that a dead process left open, and has their tables looked at again.
  void close_interrupted(const std::string& server);
  // Spares each column's current, pinned and original version.
  void prune(int64_t table_id, const Retention& retention);

  // Empty for none.
  std::string kept_sample(int64_t table_id);
  void keep_sample(int64_t table_id, std::string sample, Instant now);

  std::vector<Alert> firing_alerts();
  // Those whose firing or resolving nobody has been told of.
  std::vector<Alert> untold_alerts();
  // Those that fire and the latest that were resolved.
  std::vector<Alert> recent_alerts(const std::string& server);
  void prune_alerts(Instant not_before);

  std::optional<Message> oldest_message(const std::string& receiver);
  int64_t waiting_messages();
  void forget_message(int64_t id);

 private:
  using Guard = std::scoped_lock<std::recursive_mutex>;

  template <class Record, class... Values>
  std::vector<Record> select(const std::string& clauses, const Values&... values);
  template <class... Values>
  void run(const std::string& sql, const Values&... values);
  void migrate();
  std::optional<Descriptor> try_named_lock(const std::string& name) const;

  std::recursive_mutex mutex_;
  bool scratch_;
  Database database_;
  bool in_transaction_ = false;
};

}  // namespace histkeeper
