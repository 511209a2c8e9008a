#include <fmt/format.h>
#include <malloc.h>
#include <unistd.h>

#include <CLI/CLI.hpp>
#include <csignal>

#include "base/error.h"
#include "base/file.h"
#include "cli/commands.h"
#include "cli/context.h"

namespace histkeeper {
namespace {

constexpr int kFailed = 1;
constexpr int kBadUsage = 2;
constexpr int kNagiosUnknown = 3;

class CommandLine {
 public:
  CommandLine() {
    app_.set_version_flag("--version", "histkeeper " HISTKEEPER_VERSION);
    app_.footer(
        "A URL is mysql://USER@HOST/DB (MySQL and MariaDB) or postgresql://USER@HOST/DB.\n"
        "Exit codes: 0 done, 1 something failed, 2 bad usage or configuration.");
    add_server_commands();
    add_history_commands();
    add_estimating_commands();
    add_workload_commands();
  }

  int run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
      if (error.get_exit_code() == 0) return app_.exit(error);
      Strings names;
      for (const auto& [command, handler] : handlers_) names.push_back(command->get_name());
      const Strings extras = app_.remaining();
      const bool unknown = app_.get_subcommands().empty() && !extras.empty() && !extras[0].starts_with('-') &&
                           extras[0].find("://") == std::string::npos;
      throw UsageError(unknown ? "unknown command " + in_quotes(extras[0]) + suggestion(extras[0], names)
                               : fmt::format("{}; see --help", error.what()));
    }
    if (app_.get_subcommands().empty()) throw UsageError("no command\n" + app_.help());
    const CLI::App* command = app_.get_subcommands().front();
    sort_operands(command->get_option_no_throw("TARGET"));
    const Handler handler = handlers_.at(command);
    arguments_.shares_store =
        handler != run_command && handler != check_command && handler != audit_command && handler != advise_command;
    if (!mends_killed_trials(handler) && handler != init_command && handler != health_command)
      report_killed_trials(arguments_);
    return handler(arguments_);
  }

  bool wants_nagios_codes() const { return arguments_.nagios; }

 private:
  using Handler = int (*)(const Arguments&);

  bool mends_killed_trials(Handler handler) const {
    return handler == run_command || handler == trial_command || handler == diagnose_command ||
           (handler == once_command && !arguments_.dry_run) || (handler == uninstall_command && arguments_.yes);
  }

  CLI::App* add(const char* name, const char* summary, Handler handler, const char* target = nullptr) {
    CLI::App* command = app_.add_subcommand(name, summary);
    handlers_[command] = handler;
    if (target != nullptr) {
      command->add_option("TARGET", operands_, fmt::format("{}, and perhaps a server's URL", target))
          ->required(target[0] != '[');
    } else {
      command->add_option("URL", operands_, "Servers, instead of a configuration file");
      if (handler != uninstall_command && handler != health_command && handler != resume_command) {
        command->add_option("--table", arguments_.tables, "Only these tables (repeatable)")
            ->type_name("SCHEMA.GLOB")
            ->allow_extra_args(false);
      }
    }
    command
        ->add_option("-c,--config", arguments_.config, "The configuration; by default /etc/histkeeper/histkeeper.yaml")
        ->type_name("FILE");
    command->add_option("--state", arguments_.state, "The store, instead of the configured one")->type_name("FILE");
    command->add_option("--server", arguments_.server, "Only this server")->type_name("NAME");
    if (handler != run_command) command->add_flag("--json", arguments_.json, "Print JSON");
    return command;
  }

  static void add_version(CLI::App* command, const char* names, int64_t& version, const char* help) {
    command->add_option(names, version, help)
        ->type_name("N")
        ->check(CLI::Range(int64_t{1}, int64_t{1'000'000'000}).description(""));
  }

  void add_server_commands() {
    app_.require_subcommand(0, 1);
    CLI::App* init = add("init", "Write a configuration that only watches a server and its replicas", init_command);
    init->add_option("--password-file", arguments_.password_file, "The account's password")->type_name("FILE");
    init->add_flag("--force", arguments_.force, "Replace a configuration that has been edited, and keep a copy of it");
    add("run", "Run the daemon, in the foreground", run_command);
    CLI::App* once = add("once", "Make one pass over the servers", once_command);
    once->add_flag("--force", arguments_.force, "Refresh and install regardless of staleness and windows");
    once->add_flag("--dry-run", arguments_.dry_run, "Say what would be done, and write nothing");
    add("check", "Test the configuration, connections and privileges; print the missing SQL", check_command);
    CLI::App* status = add("status", "Show tables, staleness, and what happens next and why", status_command);
    status->add_flag("--all", arguments_.all, "On a terminal, list the fresh tables too");
    status->add_flag("--check", arguments_.nagios,
                     "One line, and Nagios exit codes: 0 ok, 1 warning, 2 critical, 3 unknown");
    add("health", "Exit with 0 if the daemon is running and not stuck", health_command);
    add("resume", "Allow changes to a server again, after a suspected crash or a failover", resume_command);
    add("uninstall", "Give every statistic back what others installed last, and drop the stats schema",
        uninstall_command)
        ->add_flag("--yes", arguments_.yes, "Do it; otherwise only list what would be done");
  }

  void add_history_commands() {
    const char* target = "SCHEMA.TABLE[.COLUMN]";
    CLI::App* show = add("show", "Draw a column's histogram, or list a table's", show_command, target);
    add_version(show, "--version", arguments_.version, "A past version");
    show->add_flag("--all", arguments_.all, "Every bucket, even where they outgrow the terminal");
    add("history", "List versions, changes of indexes and row counts, and refreshes", history_command, target);
    CLI::App* diff = add("diff", "Show what moved between two versions", diff_command, target);
    add_version(diff, "--from", arguments_.from_version, "The earlier version; by default the one before --to");
    add_version(diff, "--to", arguments_.version, "The later version; by default the current one");
    add_version(add("export", "Print histograms as JSON that restore --from reads", export_command, target),
                "--version", arguments_.version, "A past version");
    CLI::App* restore =
        add("restore", "Put earlier statistics back into the optimizer, and pin them", restore_command, target);
    add_version(restore, "--version,--to", arguments_.version,
                "The version; by default the one before the last change");
    restore->add_option("--from", arguments_.from_file, "A file from export, or MySQL's own JSON")
        ->type_name("FILE")
        ->excludes("--version");
    restore->add_flag("--original", arguments_.original, "What the server had before histkeeper, which may be nothing")
        ->excludes("--version")
        ->excludes("--from");
    restore
        ->add_option("--at", arguments_.at,
                     "Every statistic as it was then: '2026-03-01 02:00', with or without an offset, or '90m ago'")
        ->type_name("TIME")
        ->excludes("--version")
        ->excludes("--from")
        ->excludes("--original");
    add("pin", "Stop refreshing a table or a column", pin_command, target);
    add("unpin", "Resume refreshing it", unpin_command, target);
  }

  void add_estimating_commands() {
    CLI::App* estimate = add("estimate", "Estimate rows from the stored histograms", estimate_command, "SCHEMA.TABLE");
    estimate->add_option("--where", arguments_.where, "A condition, in SQL")->type_name("EXPR");
    CLI::Option* group_by =
        estimate->add_option("--group-by", arguments_.group_by, "Columns or expressions")->type_name("A,B");
    estimate->add_flag("--rollup", arguments_.rollup, "Add the rows of ROLLUP")->needs(group_by);
    add_version(estimate, "--version", arguments_.version, "Use each column's histogram as of this version");
    add("audit", "Set the optimizer's estimates beside true counts; changes nothing", audit_command, "[SCHEMA.GLOB]")
        ->add_flag("--exact", arguments_.exact, "Count with one scan per column and index prefix, instead of sampling");
  }

  CLI::App* add_trying(const char* name, const char* summary, Handler handler) {
    CLI::App* command = add(name, summary, handler);
    command->add_option("--workload", arguments_.workload, "A script or a server's log, or a folder of them")
        ->type_name("PATH");
    command->add_option("--top", arguments_.top, "Only the costliest of a log's or the server's statements")
        ->type_name("N")
        ->check(CLI::Range(size_t{1}, size_t{1'000'000}).description(""));
    command->add_option("--timeout", arguments_.timeout, "For each run of a query; 10s by default")->type_name("TIME");
    return command;
  }

  void add_workload_commands() {
    add("advise", "Print SQL for what a refresh cannot mend; changes nothing", advise_command, "[SCHEMA.GLOB]");
    CLI::App* trial =
        add_trying("trial", "Time your queries with and without new statistics, and find the best set", trial_command);
    trial->add_flag("--from-server", arguments_.from_server, "The costliest SELECTs that the server shows")
        ->excludes("--workload");
    trial->add_flag("--yes", arguments_.yes, "Run those without asking")->needs("--from-server");
    trial->add_flag("--apply", arguments_.apply, "Install the best set, and hold back what it leaves out");
    CLI::App* diagnose = add_trying("diagnose", "Say why a query is slow, and prove a cure", diagnose_command);
    diagnose->add_option("--query", arguments_.query, "A SELECT, or PREPARE and EXECUTE")
        ->type_name("SQL")
        ->excludes("--workload");
    diagnose
        ->add_option("--statement", arguments_.statement,
                     "A digest or a query id, as impact and the status page show it")
        ->type_name("ID")
        ->excludes("--workload")
        ->excludes("--query");
    diagnose->add_flag("--apply", arguments_.apply, "Install the proven cures that are statistics");
    diagnose->add_flag("--sql", arguments_.sql, "Print the other cures as SQL, and all else as comments")
        ->excludes("--apply");
    add("impact", "Show what installs did to the application's statements", impact_command, "[SCHEMA.GLOB]")
        ->add_flag("--all", arguments_.all, "Also the statements that did not change");
  }

  void sort_operands(const CLI::Option* target) {
    for (const std::string& operand : operands_) {
      if (target == nullptr || operand.find("://") != std::string::npos) {
        arguments_.urls.push_back(operand);
      } else if (!std::exchange(arguments_.target, operand).empty()) {
        throw UsageError("name one table");
      }
    }
    if (target != nullptr && target->get_required() && arguments_.target.empty())
      throw UsageError("name a table, as SCHEMA.TABLE");
  }

  CLI::App app_{"Keeps the optimizer's histograms true on MySQL, MariaDB and PostgreSQL.", "histkeeper"};
  std::map<const CLI::App*, Handler> handlers_;
  Strings operands_;
  Arguments arguments_;
};

// A message may repeat an argument, and an argument may be a URL in the wrong place.
std::string without_passwords(const std::string& line) {
  const size_t scheme = line.find("://");
  const size_t colon = scheme == std::string::npos ? scheme : line.find(':', scheme + 3);
  const size_t at = line.rfind('@');
  const std::string masked =
      at != std::string::npos && colon < at ? line.substr(0, colon) + ":***" + line.substr(at) : line;
  const size_t option = scheme == std::string::npos ? scheme : masked.find("password=");
  return option == std::string::npos ? masked : masked.substr(0, option) + "password=***";
}

// What keeps a daemon with a hundred connections and threads small.
void limit_memory() {
  // Connector/C loads the system's bundle of authorities anew for each TLS connection, 0.8 MB each. Where OpenSSL
  // has the same certificates in a folder, it looks them up there as it needs them.
  const std::string bundle = "/etc/ssl/certs/ca-certificates.crt";
  if (access("/usr/lib/ssl/certs", X_OK) == 0 && environment("SSL_CERT_FILE").value_or(bundle) == bundle)
    setenv("SSL_CERT_FILE", "/dev/null", 1);
  mallopt(M_ARENA_MAX, 4);
  // Each column of a refresh needs a few megabytes for a moment. Asking the kernel for them anew each time would take a
  // tenth of the refresh's CPU.
  constexpr int kMegabyte = 1 << 20;
  mallopt(M_MMAP_THRESHOLD, 4 * kMegabyte);
  mallopt(M_TRIM_THRESHOLD, 8 * kMegabyte);
  mallopt(M_TOP_PAD, kMegabyte);
}

int run_program(int argc, char** argv) {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  limit_memory();
  CommandLine command_line;
  try {
    const int code = command_line.run(argc, argv);
    if (std::fflush(stdout) != 0 && errno != EPIPE) throw Error("cannot write the output");
    return code;
  } catch (const std::exception& error) {
    const std::string message = join(split(error.what(), '\n'), "\n",
                                     [](const std::string& line) { return printable(without_passwords(line)); });
    const bool nagios = command_line.wants_nagios_codes();
    std::fputs(fmt::format("{}{}\n", nagios ? "HISTKEEPER UNKNOWN - " : "histkeeper: ", message).c_str(),
               nagios ? stdout : stderr);
    if (nagios) return kNagiosUnknown;
    return dynamic_cast<const UsageError*>(&error) != nullptr ? kBadUsage : kFailed;
  }
}

}  // namespace
}  // namespace histkeeper

int main(int argc, char** argv) {
  try {
    return histkeeper::run_program(argc, argv);
  } catch (...) {
    std::fputs("histkeeper: failed, and could not say why\n", stderr);
    return histkeeper::kFailed;
  }
}
