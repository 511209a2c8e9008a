#include "base/secret_command.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>
#include <array>
#include <csignal>
#include <vector>

#include "base/error.h"
#include "base/file.h"
#include "base/time.h"

namespace histkeeper {
namespace {

// A cloud's command-line tool takes a few seconds to start.
constexpr Duration kLongestCommand = std::chrono::seconds(20);
constexpr size_t kLongestSecret = 65'536;
constexpr int kCommandPollMillis = 20;

// In a process group of its own, so that all that it starts can be ended.
pid_t spawn_shell(std::string command, int output) {
  posix_spawn_file_actions_t files;
  posix_spawn_file_actions_init(&files);
  posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
  posix_spawn_file_actions_adddup2(&files, output, STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&files, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  posix_spawn_file_actions_addclosefrom_np(&files, STDERR_FILENO + 1);
  posix_spawnattr_t attributes;
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
  std::string shell = "/bin/sh";
  std::string option = "-c";
  const std::array<char*, 4> arguments{shell.data(), option.data(), command.data(), nullptr};
  // The program hides the system's bundle of authorities from its own libraries, but the command may need it.
  std::vector<char*> variables;
  for (char** variable = environ; *variable != nullptr; ++variable) {
    if (std::string_view(*variable) != "SSL_CERT_FILE=/dev/null") variables.push_back(*variable);
  }
  variables.push_back(nullptr);
  pid_t child = 0;
  errno = posix_spawn(&child, shell.c_str(), &files, &attributes, arguments.data(), variables.data());
  const std::string problem = errno == 0 ? "" : last_system_error();
  posix_spawnattr_destroy(&attributes);
  posix_spawn_file_actions_destroy(&files);
  if (!problem.empty()) throw Error("cannot start password_command: " + problem);
  return child;
}

}  // namespace

std::string secret_from_command(const std::string& command) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) throw Error("cannot start password_command: " + last_system_error());
  const Descriptor output(ends[0]);
  const Descriptor input(ends[1]);
  const pid_t child = spawn_shell(command, input.get());
  std::string secret;
  int status = 0;
  bool ended = false;
  for (const Stopwatch running; running.elapsed() < kLongestCommand && secret.size() <= kLongestSecret;) {
    std::array<char, 4096> chunk{};
    pollfd waiting{output.get(), POLLIN, 0};
    if (poll(&waiting, 1, ended ? 0 : kCommandPollMillis) > 0) {
      secret.append(chunk.data(),
                    static_cast<size_t>(std::max<ssize_t>(read(output.get(), chunk.data(), chunk.size()), 0)));
    } else if (ended) {
      break;
    } else {
      ended = waitpid(child, &status, WNOHANG) == child;
    }
  }
  if (!ended) {
    kill(-child, SIGKILL);
    waitpid(child, nullptr, 0);
    throw Error(secret.size() > kLongestSecret
                    ? "password_command prints too much"
                    : "password_command did not end within " + format_duration(kLongestCommand));
  }
  if (status != 0)
    throw Error(fmt::format("password_command failed with status {}; run it by hand to see why",
                            WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status)));
  secret.erase(secret.find_last_not_of("\r\n") + 1);
  if (secret.empty()) throw Error("password_command printed nothing");
  return secret;
}

}  // namespace histkeeper
