// Alerts, metrics and the status page, against Debian's Alertmanager, promtool and Chromium.
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/database.h"

namespace histkeeper::test {
namespace {

// Takes one webhook message, and answers with the status.
Json receive_webhook(const Descriptor& listener, int status) {
  pollfd waiting{listener.get(), POLLIN, 0};
  if (poll(&waiting, 1, 60'000) != 1) throw Error("no webhook message came");
  const Descriptor peer(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC));
  const std::string body = http_body(read_http(peer.get()));
  const std::string reply = fmt::format("HTTP/1.1 {} -\r\nContent-Length: 0\r\n\r\n", status);
  send(peer.get(), reply.data(), reply.size(), MSG_NOSIGNAL);
  return Json::parse(body);
}

}  // namespace

class Monitoring : public ServerTest {
 protected:
  std::string rendered(const std::string& path) const {
    Strings command = {"chromium",
                       "--headless",
                       "--disable-gpu",
                       "--disable-quic",
                       "--no-first-run",
                       "--disable-background-networking",
                       "--disable-component-update",
                       "--disable-sync",
                       "--user-data-dir=" + dir.path("browser"),
                       "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
                       "--dump-dom",
                       fmt::format("http://127.0.0.1:{}{}", port, path)};
    if (geteuid() == 0) command.emplace_back("--no-sandbox");  // it refuses to start as root otherwise
    return must_run(command);
  }

  int port = free_port();
  std::string listen = fmt::format("listen: 127.0.0.1:{}\n", port);
};
ON_SERVERS(Monitoring, "pg18");

TEST_P(Monitoring, ADeadWebhookLosesNothingAcrossARestart) {
  db.create_orders(100);
  const std::string alerts =
      fmt::format("alerts: {{stale_for: 0, webhook: 'http://127.0.0.1:{}/hook/secret-token'}}\n", port);
  configure(alerts + "defaults: {refresh: false}\n");
  {
    const Daemon daemon(config);
    ASSERT_TRUE(daemon.logs("cannot deliver to the webhook"));
    EXPECT_THAT(daemon.log(),
                ::testing::AllOf(HasSubstr("1 alert firing: test app.orders: stale"), Not(HasSubstr("secret-token"))));
  }
  configure(alerts);
  const Daemon daemon(config);
  ASSERT_TRUE(settles());
  const Descriptor receiver = listen_on(port);
  EXPECT_EQ(receive_webhook(receiver, 503).at("status").text(), "firing");
  const Json fired = receive_webhook(receiver, 200);
  EXPECT_EQ(fired.at("version").text(), "4");
  EXPECT_EQ(fired.at("alerts").items().at(0).at("labels").at("table").text(), "orders");
  EXPECT_EQ(receive_webhook(receiver, 200).at("status").text(), "resolved");
}

TEST_P(Monitoring, AlertmanagerSeesAnAlertComeAndGo) {
  // It reads its templates from a fixed path, which a mount of its own provides.
  const Process alertmanager(
      with_own_mounts(R"(mount --bind "$0/usr/share" /usr/share && exec "$0/usr/bin/prometheus-alertmanager" "$@")",
                      {must_run({kTestDb, "root", "prometheus-alertmanager"}),
                       "--cluster.listen-address=", "--storage.path=" + dir.path("am"),
                       "--config.file=" + dir.write("am.yaml", "route: {receiver: none}\nreceivers: [{name: none}]\n"),
                       fmt::format("--web.listen-address=127.0.0.1:{}", port)}));
  const auto active = [&] { return http_exchange(port, "GET /api/v2/alerts HTTP/1.0\r\n\r\n"); };
  db.create_orders(100);
  db.sql("CREATE USER keeper SUPERUSER NOLOGIN PASSWORD 'k'");
  configure(fmt::format("alerts: {{unreachable_for: 0, alertmanager: 'http://127.0.0.1:{}'}}\n", port), "",
            db.url("keeper:k"));
  const Daemon daemon(config);
  EXPECT_TRUE(eventually([&] { return has(active(), "HistkeeperServerUnreachable"); })) << alertmanager.log();
  EXPECT_EQ(cli({"status", "--check"}).code, 2);
  db.sql("ALTER USER keeper LOGIN");
  EXPECT_TRUE(eventually([&] { return trim(http_body(active())) == "[]"; }));
}

TEST_P(Monitoring, MetricsPassPromtoolAndStayBounded) {
  for (int i = 0; i < 5; ++i) db.write(fmt::format("CREATE TABLE \"t\"\"\\\n{}\" AS SELECT 'a-value' AS v", i));
  configure(listen + "metrics_tables: 2\n");
  const Daemon daemon(config);
  std::string metrics;
  ASSERT_TRUE(eventually([&] {
    return has(metrics = http_body(http_get(port, "/metrics")), R"(action="refresh",outcome="installed"} 5)");
  }));
  must_run({kTestDb, "run", "prometheus", "promtool", "check", "metrics"}, {}, metrics);
  must_run({kTestDb, "run", "prometheus", "promtool", "check", "rules", SOURCE_DIR "/packaging/prometheus-rules.yaml"});
  for (const std::string& word : split(read_file(SOURCE_DIR "/packaging/prometheus-rules.yaml"), ' ')) {
    EXPECT_TRUE(!word.starts_with("histkeeper_") || has(metrics, "\n" + word.substr(0, word.find('{')))) << word;
  }
  EXPECT_EQ(split(replace_all(metrics, "\nhistkeeper_table_changed_rows{", "\x1e"), '\x1e').size(), 3);
  EXPECT_THAT(metrics, Not(HasSubstr("a-value")));
  EXPECT_EQ(http_body(http_get(port, "/healthz")), "ok\n");
}

TEST_P(Monitoring, ThePageShowsMarkupAsText) {
  const std::string name = "<script>document.title='x'</script>";
  db.write(
      fmt::format("CREATE TABLE \"{0}\" AS SELECT $$</text></svg><img src=x>{0}$$ AS \"<b>\", 'hidden-value' AS secret "
                  "FROM generate_series(1, 9)",
                  name));
  configure(listen + "defaults: {private_columns: [secret]}\n");
  once();
  output({"once", "--force"});
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  const std::string query = "?server=test&schema=app&table=" + percent_encode(name);
  for (const std::string& path : {std::string("/"), "/table" + query, "/column" + query + "&column=%3Cb%3E"}) {
    const std::string page = rendered(path);
    EXPECT_THAT(page, HasSubstr("&lt;script&gt;document.title")) << path;
    EXPECT_THAT(page, Not(::testing::ContainsRegex("<script|<img|<link|hidden-value"))) << path;
    EXPECT_EQ(has(page, "<svg"), path != "/");
  }
  EXPECT_THAT(http_get(port, "/column" + query + "&column=secret"), HasSubstr(" 404 "));
}

TEST_P(Monitoring, ThePageFiltersAndSorts) {
  db.create_orders(100, "a_small");
  db.create_orders(900, "b_large");
  configure(listen);
  once();
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  EXPECT_THAT(http_get(port, "/?sort=Table"), ::testing::ContainsRegex("a_small(.|\n)*b_large"));
  EXPECT_THAT(http_get(port, "/?sort=Rows"), Not(::testing::ContainsRegex("a_small(.|\n)*b_large")));
  EXPECT_THAT(http_get(port, "/?filter=LARGE"), ::testing::AllOf(HasSubstr("b_large"), Not(HasSubstr("a_small"))));
  EXPECT_THAT(http_get(port, "/?filter=%22%3E%3Cimg"), Not(HasSubstr("<img")));
}

TEST_P(Monitoring, ThePageChecksHostPasswordSizeAndTime) {
  dir.write("web", "open sesame\n");
  configure(listen + "listen_password_file: web\nlisten_hosts: [stats.example.com]\n");
  const Daemon daemon(config);
  ASSERT_TRUE(daemon.logs("connected"));
  const auto code = [&](const std::string& host, const std::string& login) {
    return http_get(port, "/", fmt::format("Host: {}\r\nAuthorization: Basic {}\r\n", host, to_base64(login)))
        .substr(9, 3);
  };
  const Descriptor silent = connect_to(port);
  EXPECT_EQ(code("stats.example.com:80", "anyone:open sesame"), "200");
  EXPECT_EQ(code("localhost", "anyone:open sesam"), "401");
  EXPECT_EQ(code("rebound.example.com", "anyone:open sesame"), "403");
  EXPECT_EQ(code("localhost", std::string(9000, 'x')), "431");
  EXPECT_THAT(http_exchange(port, "POST / HTTP/1.1\r\nHost: localhost\r\n\r\n"), HasSubstr(" 405 "));
  EXPECT_THAT(http_get(port, "/?a=%zz"), HasSubstr(" 400 "));
  EXPECT_EQ(read_http(silent.get()), "") << "closed at the time limit";
}

}  // namespace histkeeper::test
