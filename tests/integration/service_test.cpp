// The package, the unit, and what the daemon tells systemd.
#include <sys/socket.h>
#include <sys/un.h>

#include <csignal>

#include "support/database.h"

namespace histkeeper::test {

class Packaged : public ServerTest {};
ON_SERVERS(Packaged, "mariadb");

TEST_P(Packaged, TheDebHoldsAllAndWorksByItself) {
  must_run({"cpack", "--config", BUILD_DIR "/CPackConfig.cmake", "-B", dir.path("pack")});
  const std::string deb = must_run({"find", dir.path("pack"), "-maxdepth", "1", "-name", "*.deb"});
  const std::string depends = must_run({"dpkg-deb", "-f", deb, "Depends"});
  for (const char* package :
       {"libpq5", "libmariadb3", "libsqlite3-0", "libsystemd0", "libcurl4", "libyaml-cpp", "tzdata"})
    EXPECT_THAT(depends, HasSubstr(package));
  must_run({"dpkg-deb", "-x", deb, dir.path("root")});
  const std::string usr = dir.path("root/usr/");
  for (const char* file : {"share/histkeeper/histkeeper.yaml", "share/histkeeper/setup/mysql.sql",
                           "share/man/man1/histkeeper.1", "share/postgresql/15/extension/histkeeper--1.sql"}) {
    EXPECT_NE(read_file(usr + file), "") << file;
  }
  EXPECT_THAT(read_file(usr + "lib/systemd/system/histkeeper.service"), HasSubstr("ExecStart=/usr/bin/histkeeper run"));
  db.create_orders(100);
  EXPECT_THAT(must_run({usr + "bin/histkeeper", "once", "-c", config}), HasSubstr("installed"));
  const auto complete = [&](const std::string& words) {
    return must_run(
        {"bash", "-c",
         R"(. "$0"; COMP_WORDS=("$1" $2); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _histkeeper "$1"; echo "${COMPREPLY[*]}")",
         usr + "share/bash-completion/completions/histkeeper", usr + "bin/histkeeper", words});
  };
  EXPECT_EQ(complete("e"), "estimate export");
  EXPECT_EQ(complete("once --d"), "--dry-run");
}

TEST_P(Packaged, TheUnitIsValidAndHardened) {
  must_run({"cmake", "--install", BUILD_DIR, "--prefix", dir.path("local")});
  const std::string unit = dir.path("local/lib/systemd/system/histkeeper.service");
  const Outcome verified = run({"systemd-analyze", "verify", "--man=no", unit});
  EXPECT_EQ(verified.code, 0);
  EXPECT_THAT(verified.err, Not(HasSubstr("histkeeper")));
  const Outcome scored = run({"systemd-analyze", "security", "--offline=true", "--threshold=20", unit});
  EXPECT_EQ(scored.code, 0) << scored.out;
}

TEST_P(Packaged, TheDaemonSpeaksTheNotifyProtocol) {
  const Descriptor systemd(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
  sockaddr_un address{AF_UNIX, {}};
  dir.path("notify").copy(address.sun_path, sizeof address.sun_path - 1);
  ASSERT_EQ(bind(systemd.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address), 0);
  const auto hears = [&](const std::string& wanted) {
    return eventually([&] {
      std::array<char, 512> message{};
      while (recv(systemd.get(), message.data(), message.size() - 1, 0) > 0) {
        if (has(std::exchange(message, {}).data(), wanted)) return true;
      }
      return false;
    });
  };
  db.create_orders(100);
  Daemon daemon(config, {"NOTIFY_SOCKET=" + dir.path("notify"), "WATCHDOG_USEC=600000"});
  EXPECT_TRUE(hears("READY=1"));
  EXPECT_TRUE(hears("STATUS=watching 1 server(s); 0 checks, 1 refreshes"));
  EXPECT_TRUE(hears("WATCHDOG=1") && hears("WATCHDOG=1"));
  daemon.signal(SIGHUP);
  EXPECT_TRUE(hears("RELOADING=1") && hears("READY=1"));
  daemon.signal(SIGTERM);
  EXPECT_TRUE(hears("STOPPING=1"));
  EXPECT_EQ(daemon.wait().code, 0);
}

TEST_P(Packaged, LogLinesCarryTheirPriorityUnderJournald) {
  configure("", "", Db("mariadb", free_port()).url());
  const Process daemon(
      {"bash", "-c", R"(JOURNAL_STREAM=$(stat -Lc %d:%i /dev/stderr) exec "$0" run -c "$1")", kProgram, config});
  EXPECT_TRUE(eventually([&] {
    return daemon.log().starts_with("<6>histkeeper") && has(daemon.log(), "\n<3>test: poll failed");
  })) << daemon.log();
}

}  // namespace histkeeper::test
