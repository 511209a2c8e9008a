#include "daemon/uninstall.h"

#include <fmt/format.h>

#include <algorithm>

#include "daemon/attempt.h"
#include "daemon/connect.h"
#include "daemon/manual_session.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

class Uninstaller {
 public:
  Uninstaller(const Config& config, Store& store, const Stop& stop, const WatchOptions& options)
      : config_(config), store_(store), stop_(stop), options_(options) {}

  // Only one who leads can know that no daemon on another store is at work. The connection keeps that so.
  std::unique_ptr<Server> take_lead(const ServerConfig& settings) const {
    auto server = options_.connect(server_options(settings, config_), stop_);
    if (!options_.dry_run && !server->role->try_lead(leadership_name(settings)))
      throw ServerError(ServerError::Kind::Busy,
                        "a histkeeper daemon is working on " + settings.name + "; stop it first");
    return server;
  }

  void undo_server(const ServerConfig& settings, Uninstallation& report) const {
    // Tables that the configuration has left out since are covered too.
    auto whole = std::make_shared<Config>(config_);
    whole->servers = {settings};
    whole->servers[0].tables = whole->servers[0].exclude = {};
    whole->servers[0].tool_tables = true;
    for (const auto& known : {store_.tables(settings.name), store_.gone_tables(settings.name)}) {
      Strings& schemas = whole->servers[0].schemas;
      for (const TableState& table : known) {
        if (!schemas.empty() && !contains(schemas, table.name.schema)) schemas.push_back(table.name.schema);
      }
    }
    ManualSession session(whole, settings.name, store_, stop_, options_);
    const bool read_only = session.poller().standing().read_only;
    // A table that histkeeper has never inspected may be one of its own under a new name.
    const bool renames_possible = !store_.gone_tables(settings.name).empty();
    for (const TableName& table : session.table_names()) {
      const bool known = session.state(table).was_inspected();
      if (!known && !renames_possible) continue;
      const auto failure =
          attempt([&] { session.work_on(table, [&](TableRecord& record) { undo_table(record, report); }); });
      if (failure && failure->ends_connection()) throw ServerError(*failure);
      if (failure && known) report.problems.push_back(table.text() + ": " + failure->what());
    }
    if (read_only) {
      report.notes.emplace_back("it is read-only; a replica follows its primary");
    } else if (report.problems.empty()) {
      report.admin_sql = remove_rows(*session.poller().server().publisher, {settings.name},
                                     "the stats schema " + settings.stats_schema, report);
      report.admin_sql += session.poller().server().setup->removal_sql();
    }
  }

  void undo_hub(Uninstallation& report) const {
    const auto hub = options_.connect(server_options(*config_.hub, config_), stop_);
    report.admin_sql =
        remove_rows(*hub->publisher, {report.server, true}, "the hub's schema", report, report.admin_sql);
  }

 private:
  void undo_table(TableRecord& record, Uninstallation& report) const {
    const JobContext& context = record.context();
    const Undo undo = context.read_only ? Undo{} : plan_undo(record);
    if (!options_.dry_run) {
      if (const auto failure = carry_out_undo(record, undo))
        report.problems.push_back(record.table().name.text() + ": " + failure->what());
    }
    if (!undo.restorations.empty() || !undo.left.empty()) report.tables.emplace_back(record.table().name, undo);
  }

  // The schema goes with its last source. Returns `admin_sql` with what is left to an administrator.
  std::string remove_rows(Publisher& publisher, const RowSource& source, const std::string& schema,
                          Uninstallation& report, const std::string& admin_sql = "") const {
    auto others = publisher.sources();
    if (!others) return admin_sql + (options_.dry_run ? "" : publisher.drop());
    // A dry run has not removed the rows of the servers before this one.
    std::erase_if(*others, [&](const RowSource& other) {
      return other == source || (options_.dry_run && config_.find_server(other.server) != nullptr);
    });
    if (others->empty()) {
      const std::string left = options_.dry_run ? "" : publisher.drop();
      report.notes.push_back(left.empty() ? (options_.dry_run ? "would drop " : "dropped ") + schema
                                          : "this account may not drop all of " + schema + "; see the SQL");
      return admin_sql + (left.empty() || !source.on_hub ? left : "\n-- On the hub:\n" + left);
    }
    if (!options_.dry_run) publisher.withdraw(source);
    report.notes.push_back(fmt::format("{} its rows from {}, which stays for {}",
                                       options_.dry_run ? "would remove" : "removed", schema,
                                       join(*others, ", ", [](const RowSource& other) { return other.server; })));
    return admin_sql;
  }

  const Config& config_;
  Store& store_;
  const Stop& stop_;
  const WatchOptions& options_;
};

}  // namespace

std::vector<Uninstallation> uninstall(const Config& config, Store& store, const Stop& stop,
                                      const WatchOptions& options) {
  const auto daemon_lock = store.try_lock_daemon();
  if (!daemon_lock) throw Error("a histkeeper daemon is using this store; stop it first");
  std::vector<ServerConfig> servers = config.servers;
  Strings known;
  for (const ServerState& server : store.servers()) known.push_back(server.name);
  if (std::ranges::none_of(servers, [&](const ServerConfig& server) { return contains(known, server.name); })) {
    throw UsageError(fmt::format("the store knows no server {}, and so not what to undo; name it with --server{}",
                                 in_quotes(servers.at(0).name), suggestion(servers.at(0).name, known)));
  }
  std::ranges::stable_partition(
      servers, [&](const ServerConfig& server) { return store.server(server.name).role != ServerRole::ReadOnly; });

  const Uninstaller uninstaller(config, store, stop, options);
  std::vector<Uninstallation> reports;
  for (const ServerConfig& server : servers) {
    Uninstallation& report = reports.emplace_back(Uninstallation{server.name});
    const auto failure = attempt([&] {
      const auto lead = uninstaller.take_lead(server);
      uninstaller.undo_server(server, report);
      if (config.hub && report.problems.empty()) uninstaller.undo_hub(report);
    });
    if (failure) report.problems.emplace_back(failure->what());
  }
  return reports;
}

}  // namespace histkeeper
