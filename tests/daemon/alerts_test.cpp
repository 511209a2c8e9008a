#include "daemon/alerts/alerts.h"

#include "collectors/connection.h"
#include "daemon/alerts/messages.h"
#include "report/alert_rules.h"
#include "support/checks.h"

namespace histkeeper::test {

class Alerting : public ::testing::Test {
 protected:
  // Opens the store anew each time, as after a restart. Returns the webhook's messages.
  std::vector<Json> tick(Duration since_start) {
    Store store(dir.path("state.db"), Store::Open::OrCreate);
    store.transaction([&] {
      store.save(server);
      for (TableState& table : tables) store.save(table);
    });
    update_alerts(store, config, kMonday + since_start, {});
    std::vector<Json> messages;
    while (const auto message = store.oldest_message("webhook")) {
      messages.push_back(Json::parse(message->body));
      store.forget_message(message->id);
    }
    return messages;
  }

  std::string told(Duration since_start) {
    std::vector<Json> messages = tick(since_start);
    for (Json& later : tick(since_start + 10s)) messages.push_back(std::move(later));
    return join(messages, ", ", [](const Json& message) {
      return fmt::format("{} {}", message.at("alerts").items().size(), message.at("status").text());
    });
  }

  TempDir dir;
  Config config{.servers = {{.name = "s"}}, .alerts = {.webhook = "http://receiver.invalid"}};
  ServerState server{.name = "s"};
  std::vector<TableState> tables;
};

TEST_F(Alerting, AThousandStaleTablesFireOnceAndResolveOnce) {
  for (int i = 0; i < 1000; ++i)
    tables.push_back(
        {.server = "s", .name = {"app", std::to_string(i)}, .plan = {.stale_since = kMonday + (i * 20ms)}});
  EXPECT_EQ(told(14min), "");
  EXPECT_EQ(told(15min), "") << "more are still coming";
  EXPECT_EQ(told(15min + 20s), "1000 firing");
  EXPECT_EQ(told(5h), "");
  for (TableState& table : tables) table.plan.stale_since = kNever;
  EXPECT_EQ(told(6h), "1000 resolved");
  EXPECT_EQ(told(7h), "");
}

TEST_F(Alerting, RemindsIfAskedTo) {
  config.alerts.remind_every = 1h;
  server.troubles.set(Trouble::CountersUnavailable, "track_counts is off");
  EXPECT_EQ(told(0s), "1 firing");
  EXPECT_EQ(told(59min), "");
  EXPECT_EQ(told(61min), "1 firing");
}

TEST_F(Alerting, KnowsFourKindsAndQuotesNoValue) {
  server.failing_since = kMonday;
  server.troubles.set(Trouble::Unreachable, "refused");
  server.troubles.set(Trouble::CountersUnavailable, "off");
  tables = {{.server = "s",
             .failure = {.count = 3, .error = error_remark(Error("cannot take a@example.com"), {"email"})},
             .plan = {.stale_since = kMonday,
                      .reason = {"email: 2% of rows hold 'a@example.com'", "email: drifted", {"email"}}}}};
  const std::vector<Alert> alerts = alert_conditions(config, {server}, tables, kMonday + 1h);
  EXPECT_EQ(join(alerts, " ", [](const Alert& alert) { return name_of(alert.kind); }),
            "server_unreachable counters_unavailable stale refresh_failing");
  EXPECT_THAT(webhook_body(alerts, WebhookFormat::Alertmanager), Not(HasSubstr("example.com")));
}

TEST(AlertMessages, CannotPingASlackChannel) {
  EXPECT_THAT(
      webhook_body({{.kind = AlertKind::Stale, .server = "s", .table = {"app", "<!channel>"}}}, WebhookFormat::Slack),
      HasSubstr("app.&lt;!channel&gt;"));
}

}  // namespace histkeeper::test
