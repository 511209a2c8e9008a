#include <fmt/format.h>
#include <grp.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>

#include "base/file.h"
#include "cli/context.h"
#include "cli/server_check.h"
#include "cli/terminal.h"
#include "collectors/engines/registry.h"
#include "config/first_config.h"
#include "config/reader.h"
#include "keeper/session/connect.h"
#include "tools/setup/replicas.h"

namespace histkeeper {
namespace {

namespace fs = std::filesystem;

bool is_there(const fs::path& path) { return access(path.c_str(), F_OK) == 0; }

// The file goes where the other commands look for it, unless this user may not write there.
std::string chosen_file(const Arguments& arguments) {
  if (!arguments.config.empty()) return arguments.config;
  return environment("HISTKEEPER_CONFIG")
      .value_or(access(kSystemCredentials, W_OK) == 0 ? kSystemConfig : "histkeeper.yaml");
}

// The name has only plain characters, because it also names a file.
std::string plain_name(const ServerConfig& server) {
  std::string name = server.endpoint.database.empty() ? server.host().host : server.endpoint.database;
  std::ranges::replace_if(name, [](unsigned char c) { return std::isalnum(c) == 0 && c != '_'; }, '-');
  return name;
}

bool is_shipped_example(const std::string& text) {
  std::error_code error;
  const fs::path example =
      fs::read_symlink("/proc/self/exe", error).parent_path() / "../share/histkeeper/histkeeper.yaml";
  return is_there(example) && read_text_file(example, kMaxConfigBytes) == text;
}

class Init {
 public:
  explicit Init(const Arguments& arguments)
      : arguments_(arguments),
        file_(chosen_file(arguments)),
        is_system_(fs::absolute(file_).lexically_normal() == kSystemConfig),
        by_url_(config_from_urls(arguments.urls)),
        server_(by_url_.servers.front()),
        name_(arguments.server.empty() ? plain_name(server_) : arguments.server),
        secret_name_(is_system_ ? replace_all(name_, "/", "-") : fs::path(file_).filename().string() + ".password"),
        secret_file_((is_system_ ? fs::path(kSystemCredentials) : fs::path(file_).parent_path()) / secret_name_) {}

  int run() {
    if (std::error_code error; is_there(file_) && !fs::is_regular_file(file_, error))
      throw UsageError(file_ + " is no regular file; name one with -c");
    const std::string earlier = is_there(file_) ? read_text_file(file_, kMaxConfigBytes) : "";
    const bool is_repeated = is_unedited_first_config(earlier, server_.endpoint.url());
    const bool is_edited = !earlier.empty() && !is_repeated && !is_shipped_example(earlier);
    if (is_edited && !arguments_.force)
      throw UsageError(file_ + " exists; name another file with -c, or replace it with --force, which keeps a copy");
    const auto primary = connect(is_repeated);
    if (const Obstacle why = primary->role->read_only_reason())
      notes_.push_back(*why + "; refreshes need its primary listed too");
    const auto replicas = find_replicas(*primary, server_options(server_, by_url_), server_.host(), stop_on_signal());
    FirstConfig first = first_config(replicas.value_or(std::vector<FoundReplica>{}));
    // A blindness that has a remedy is mended by the SQL that is printed below.
    const auto blindness = primary->workload->blindness();
    first.follows_workload =
        !blindness || blindness->extent == Blindness::Extent::Unknown || !blindness->risk.remedy.empty();
    const Config config = parse_config(first.text(), file_);
    if (is_edited) keep_copy_of(file_);
    save_password();
    const group* service = is_system_ ? getgrnam("histkeeper") : nullptr;
    write_private_file(file_, first.text(), service != nullptr ? std::optional(service->gr_gid) : std::nullopt);
    report(first, check_all(config, {}), replicas.has_value());
    return 0;
  }

 private:
  // A saved password goes only to the server that it was saved for.
  std::unique_ptr<Server> connect(bool is_repeated) {
    std::optional<std::string>& password = server_.endpoint.password;
    if (!arguments_.password_file.empty()) password = read_secret(arguments_.password_file);
    if (!password && is_repeated && is_there(secret_file_)) password = read_secret(secret_file_);
    if (!password && isatty(STDIN_FILENO) != 0) {
      const char* typed = getpass("Password, or Enter for none: ");
      if (typed != nullptr && *typed != 0) password = typed;
    }
    if (password && password->find('\n') != std::string::npos)
      throw UsageError("a password in a file cannot hold a line end");
    if (!password && is_system_)
      notes_.emplace_back(
          "no password was given, and the service runs as the user histkeeper, without your ~/.my.cnf or ~/.pgpass");
    return connect_server(server_options(server_, by_url_), stop_on_signal());
  }

  // The service cannot read most files, so it gets a copy.
  bool keeps_password() const { return server_.endpoint.password && (is_system_ || arguments_.password_file.empty()); }

  FirstConfig first_config(const std::vector<FoundReplica>& replicas) const {
    FirstConfig first{.servers = {{name_, server_.endpoint.url()}}, .tables = arguments_.tables, .listens = is_system_};
    for (const FoundReplica& replica : replicas)
      first.servers.push_back(
          {fmt::format("{}-replica-{}", name_, first.servers.size()), replica.endpoint.url(), replica.obstacle});
    if (server_.endpoint.password) {
      first.password_key = is_system_ ? "password_credential" : "password_file";
      first.password_place = keeps_password() ? secret_name_ : fs::absolute(arguments_.password_file).string();
    }
    if (is_system_) first.state = "/var/lib/histkeeper/state.db";
    if (!arguments_.state.empty()) first.state = fs::absolute(arguments_.state);
    return first;
  }

  void keep_copy_of(const std::string& path) {
    std::string copy = path + ".old";
    while (is_there(copy)) copy += "~";
    fs::copy_file(path, copy);
    notes_.push_back(fmt::format("the earlier {} is now {}", path, copy));
  }

  void save_password() {
    if (!keeps_password()) return;
    const std::string password = server_.endpoint.password.value_or("");
    if (is_there(secret_file_) && read_secret(secret_file_) != password) keep_copy_of(secret_file_);
    write_private_file(secret_file_, password + "\n");
    notes_.push_back("the password is in " + secret_file_);
  }

  std::string next_command(bool lacks_rights, bool saw_replicas) const {
    const std::string file = arguments_.config.empty() && file_ != "histkeeper.yaml" ? "" : " -c " + shell_word(file_);
    const std::string program = is_system_ ? "sudo histkeeper" : "histkeeper";
    if (!lacks_rights) return is_system_ ? "sudo systemctl enable --now histkeeper" : program + " run" + file;
    if (saw_replicas) return program + " check" + file;
    std::string again = fmt::format("{} init {}{}", program, shell_word(server_.endpoint.url()), file);
    for (const auto& [option, value] : {std::pair("--password-file", &arguments_.password_file),
                                        {"--state", &arguments_.state},
                                        {"--server", &arguments_.server}}) {
      if (!value->empty()) again += fmt::format(" {} {}", option, shell_word(*value));
    }
    for (const std::string& pattern : arguments_.tables) again += " --table " + shell_word(pattern);
    return again;
  }

  void report(const FirstConfig& first, const std::vector<ServerCheck>& checks, bool saw_replicas) {
    Strings listed;
    for (const FirstConfig::Entry& server : first.servers) {
      if (!server.obstacle) listed.push_back(server.name);
      if (server.obstacle)
        notes_.push_back(fmt::format("the replica at {} is only in a comment: {}", server.url, *server.obstacle));
    }
    if (!saw_replicas) notes_.emplace_back("this account cannot yet see whether there are replicas");
    for (const ServerCheck& check : checks) {
      if (!check.missing_sql().empty()) continue;
      for (const Right& finding : check.findings) {
        if (!finding.granted) notes_.push_back(fmt::format("MISSING on {}: {}", check.name, finding.purpose));
      }
      for (const Risk& risk : check.risks) notes_.push_back(fmt::format("RISK on {}: {}", check.name, risk.text));
    }
    const bool lacks_rights = std::ranges::any_of(
        checks, [](const ServerCheck& check) { return !check.passed() || !check.missing_sql().empty(); });
    const std::string next = next_command(lacks_rights, saw_replicas);
    if (arguments_.json) {
      const auto server_json = [](const ServerCheck& check) {
        return Json::object({{"name", check.name}, {"missing_sql", check.missing_sql()}});
      };
      print_json(Json::object({{"config", file_},
                               {"servers", Json::array_of(checks, server_json)},
                               {"notes", Json::array_of(notes_)},
                               {"next_step", next}}));
      return;
    }
    print_line(fmt::format("Wrote {}. It only watches {}.", file_, join(listed, ", ")));
    for (const std::string& note : notes_) print_line("  " + note);
    bool has_sql = false;
    for (const ServerCheck& check : checks) {
      print_admin_sql(check.name, check.missing_sql());
      has_sql = has_sql || !check.missing_sql().empty();
    }
    print_line((has_sql ? "-- Then run: " : "Next, run: ") + next);
  }

  const Arguments& arguments_;
  std::string file_;
  bool is_system_;  // it is the service's file
  Config by_url_;
  ServerConfig server_;
  std::string name_;
  std::string secret_name_;
  std::string secret_file_;
  Strings notes_;
};

}  // namespace

int init_command(const Arguments& arguments) {
  if (arguments.urls.size() != 1) throw UsageError("give one server's URL, such as mysql://histkeeper@db1/shop");
  return Init(arguments).run();
}

}  // namespace histkeeper
