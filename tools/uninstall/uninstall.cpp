#include "tools/uninstall/uninstall.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/install/claims.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/session/connect.h"
#include "tools/session/manual_session.h"

namespace histkeeper {
namespace {

// Removes rows from a stats schema, which goes with its last source.
struct SchemaRemoval {
  // `leaving` are the sources whose rows go. Returns what is left to an administrator.
  std::string run(const std::function<bool(const RowSource&)>& leaving) const {
    const auto sources = publisher.sources();
    if (!sources) return dry_run ? "" : publisher.drop();
    Strings staying;
    for (const RowSource& source : *sources) {
      // A dry run has not removed the rows of the servers before this one.
      if (!leaving(source) && !(dry_run && config.find_server(source.server) != nullptr))
        staying.push_back(source.server);
    }
    if (staying.empty()) {
      std::string left = dry_run ? "" : publisher.drop();
      report.notes.push_back(left.empty() ? (dry_run ? "would drop " : "dropped ") + name
                                          : "this account may not drop all of " + name + "; see the SQL");
      return left;
    }
    if (!dry_run) {
      publisher.prepare();
      publisher.withdraw(own);
      for (const RowSource& source : *sources) {
        if (source != own && leaving(source)) publisher.withdraw(source);
      }
    }
    report.notes.push_back(fmt::format("{} its rows from {}, which stays for {}", dry_run ? "would remove" : "removed",
                                       name, join(staying, ", ")));
    return "";
  }

  Publisher& publisher;
  RowSource own;
  std::string name;
  const Config& config;
  bool dry_run;
  Uninstallation& report;
};

// Tables that the configuration has left out since are covered too.
std::shared_ptr<const Config> widened(const Config& config, const ServerConfig& settings, Store& store) {
  auto whole = std::make_shared<Config>(config);
  whole->keep_servers([&](const ServerConfig& other) { return other.name == settings.name; });
  ServerConfig& server = whole->servers[0];
  server.tables = server.exclude = {};
  server.tool_tables = true;
  for (const auto& known : {store.tables(settings.name), store.gone_tables(settings.name)}) {
    for (const TableState& table : known) {
      if (!server.schemas.empty() && !contains(server.schemas, table.name.schema))
        server.schemas.push_back(table.name.schema);
    }
  }
  return whole;
}

class ServerUninstaller {
 public:
  ServerUninstaller(const Config& config, const ServerConfig& settings, Store& store, const Stop& stop,
                    WatchOptions options, Uninstallation& report)
      : config_(config),
        settings_(settings),
        store_(store),
        report_(report),
        dry_run_(options.dry_run),
        session_(widened(config, settings, store), settings.name, store, stop, taking_over(std::move(options))),
        server_(session_.server()) {}

  void run() {
    if (!dry_run_ && session_.halt()) session_.require_changeable();
    require_lead(leadership_name(settings_));
    const bool read_only = session_.standing().read_only;
    if (!read_only) read_published_tables();
    // A table that histkeeper has never inspected may be one of its own under a new name.
    const bool renames_possible = !store_.gone_tables(settings_.name).empty();
    for (const TableName& table : session_.table_names()) {
      TableState& state = session_.inventory().tables().at(table).state;
      if (is_configured(table) || session_.inventory().has_our_work(state)) ours_.insert(table);
      const bool expected = state.was_inspected() || (ours_.contains(table) && published_.contains(table));
      if (!expected && !renames_possible && !ours_.contains(table)) continue;
      on_provenance_doubted(state);
      const auto failure =
          attempt_in_table([&] { session_.work_on(table, [&](TableRecord& record) { undo_table(record); }); });
      if (failure && (expected || session_.inventory().has_our_work(state))) report_failure(state, *failure);
    }
    look_for_hidden_tables();
    if (read_only) {
      report_.notes.emplace_back("it is read-only; a replica follows its primary");
    } else if (report_.is_complete()) {
      remove_schema();
    }
  }

 private:
  WatchOptions taking_over(WatchOptions options) {
    options.takes_over = [this](const TableName& table) { return ours_.contains(table); };
    return options;
  }

  // Only one who leads can know that no daemon on another store is at work. The connection keeps that so.
  void require_lead(const std::string& name) {
    if (!dry_run_ && !server_.role->try_lead(name))
      throw ServerError(ServerError::Kind::Busy,
                        "a histkeeper daemon is working on " + settings_.name + "; stop it first");
  }

  bool is_in_reach(const TableName& table) const {
    const Strings& schemas = session_.watch().settings.schemas;
    return schemas.empty() || contains(schemas, table.schema);
  }
  bool is_configured(const TableName& table) const { return is_in_reach(table) && settings_.covers(table, false); }

  // The tables of a command that was given only a URL belong to no other entry, so they are undone along with ours.
  void read_published_tables() {
    std::optional<std::vector<RowSource>> sources;
    const auto failure = attempt([&] { sources = server_.publisher->sources(); });
    if (failure && failure->kind() != ServerError::Kind::Denied) throw ServerError(*failure);
    for (const RowSource& source : sources.value_or(std::vector<RowSource>{})) {
      if (source.on_hub) continue;
      for (const auto& [table, content] : server_.publisher->published_tables(source)) {
        published_[table] = source.server;
        const auto claims = is_in_reach(table) ? published_claims(server_, table) : std::nullopt;
        if (!is_configured(table) && !(claims && claims->named_by_url)) continue;
        ours_.insert(table);
        if (claims) require_lead(claims->leadership);
      }
    }
  }

  void undo_table(TableRecord& record) {
    const std::string name = record.table().name.text();
    if (record.table().pending.trial_undo) {
      if (!dry_run_) undo_trial(record);
      report_.notes.push_back(
          fmt::format("{}: {} a trial's histograms", name, dry_run_ ? "would take back" : "took back"));
    }
    Undo undo = plan_undo(record);
    if (const auto failure = dry_run_ ? std::nullopt : carry_out_undo(record, undo))
      report_.problems.push_back(name + ": " + failure->what());
    if (!undo.empty()) report_.tables.emplace_back(record.table().name, undo);
  }

  void report_failure(const TableState& table, const ServerError& failure) {
    report_.problems.push_back(table.name.text() + ": " + failure.what());
    Undo undo;
    const std::vector<JournalEntry> journal = store_.journal(table.id);
    for (const ColumnState& column : store_.columns(table.id)) {
      if (column.custody.is_ours() || std::ranges::count(journal, column.id(), &JournalEntry::statistic) > 0)
        undo.remaining.push_back({column.name, "it could not be taken back"});
    }
    if (!undo.empty()) report_.tables.emplace_back(table.name, undo);
  }

  // To an account that has lost its rights on a table, that looks as if it was dropped.
  void look_for_hidden_tables() {
    for (const TableState& table : store_.gone_tables(settings_.name)) {
      if (!session_.inventory().has_our_work(table)) continue;
      const auto failure = attempt_in_table([&] { server_.catalog->describe(table.name); });
      if (failure && failure->kind() == ServerError::Kind::Denied) report_failure(table, *failure);
    }
  }

  void remove_schema() {
    // Rows under another name are this server's own if they are all about tables that were undone.
    const auto leaving = [&](const RowSource& source) {
      return !source.on_hub &&
             (source.server == settings_.name || std::ranges::all_of(published_, [&](const auto& table) {
                return table.second != source.server || ours_.contains(table.first);
              }));
    };
    report_.admin_sql =
        SchemaRemoval{*server_.publisher, {settings_.name}, "the stats schema " + settings_.stats_schema, config_,
                      dry_run_,           report_}
            .run(leaving);
    report_.admin_sql += server_.setup->removal_sql();
  }

  const Config& config_;
  const ServerConfig& settings_;
  Store& store_;
  Uninstallation& report_;
  bool dry_run_;
  std::set<TableName> ours_;                    // in which other stores' work is undone too
  std::map<TableName, std::string> published_;  // with the server's name in their rows
  ManualSession session_;
  Server& server_;
};

void undo_hub(const Config& config, const Stop& stop, const WatchOptions& options, Uninstallation& report) {
  const auto hub = options.connect(server_options(*config.hub, config), stop);
  const RowSource own{report.server, true};
  const std::string left = SchemaRemoval{*hub->publisher, own, "the hub's schema", config, options.dry_run, report}.run(
      [&](const RowSource& source) { return source == own; });
  if (!left.empty()) report.admin_sql += "\n-- On the hub:\n" + left;
}

}  // namespace

bool Uninstallation::is_complete() const {
  return problems.empty() &&
         std::ranges::all_of(tables, [](const auto& table) { return table.second.remaining.empty(); });
}

bool has_published_history(const Config& config, const Stop& stop, const WatchOptions& options) {
  return std::ranges::any_of(config.servers, [&](const ServerConfig& server) {
    bool found = false;
    attempt([&] { found = options.connect(server_options(server, config), stop)->publisher->sources().has_value(); });
    return found;
  });
}

std::vector<Uninstallation> uninstall(const Config& config, Store& store, const Stop& stop,
                                      const WatchOptions& options) {
  const auto daemon_lock = store.try_lock_daemon();
  if (!daemon_lock) throw Error("a histkeeper daemon is using this store; stop it first");
  std::vector<ServerConfig> servers = config.servers;
  Strings known;
  for (const ServerState& server : store.servers()) known.push_back(server.name);
  const auto is_known = [&](const ServerConfig& server) {
    return contains(known, server.name) || contains(known, name_by_url(server.endpoint));
  };
  if (std::ranges::none_of(servers, is_known) && !has_published_history(config, stop, options)) {
    throw UsageError(fmt::format("the store knows no server {}, and so not what to undo; name it with --server{}",
                                 in_quotes(servers.at(0).name), suggestion(servers.at(0).name, known)));
  }
  std::ranges::stable_partition(
      servers, [&](const ServerConfig& server) { return store.server(server.name).role != ServerRole::ReadOnly; });

  std::vector<Uninstallation> reports;
  for (const ServerConfig& server : servers) {
    Uninstallation& report = reports.emplace_back(Uninstallation{server.name});
    const auto failure = attempt([&] {
      ServerUninstaller(config, server, store, stop, options, report).run();
      if (config.hub && report.is_complete()) undo_hub(config, stop, options, report);
    });
    if (failure) report.problems.emplace_back(failure->what());
  }
  return reports;
}

}  // namespace histkeeper
