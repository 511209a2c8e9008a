#include "daemon/alerts/delivery.h"
#include "support/fake_engine.h"

namespace histkeeper::test {

class Delivering : public ::testing::Test {
 protected:
  // For a day, to a receiver that answers the message "bad" with this status. Returns the messages that it took.
  Strings deliver(long status) {
    Strings taken;
    const Post post = [&](const std::string& /*url*/, const std::string& body, const Stop& /*stop*/) {
      if (body == "bad") return Reply{status, "refused"};
      taken.push_back(body);
      return Reply{200};
    };
    for (int hour = 0; hour < 24; ++hour, clock.advance(1h))
      deliver_messages(store, {.webhook = "http://receiver.invalid"}, kWebhookReceiver, clock, stop, post);
    return taken;
  }

  Store store{"/nonexistent/state.db", Store::Open::Scratch};
  FakeClock clock;
  Stop stop;
};

TEST_F(Delivering, GivesUpOnARefusalButNotOnAnOutage) {
  for (const long status : {301, 400, 401, 404, 410}) {
    for (const char* body : {"bad", "good"}) enqueue_message(store, kWebhookReceiver, body);
    for (const long passing : {0, 408, 429, 503}) EXPECT_EQ(deliver(passing), Strings{}) << passing;
    EXPECT_EQ(deliver(status), Strings{"good"}) << status;
  }
}

TEST_F(Delivering, KeepsOnlyTheNewestThousand) {
  enqueue_message(store, kAlertmanagerReceiver, "another receiver's");
  for (int i = 0; i < 1003; ++i) enqueue_message(store, kWebhookReceiver, std::to_string(i));
  EXPECT_EQ(store.waiting_messages(), 1001);
  EXPECT_EQ(deliver(200).at(0), "3");
}

}  // namespace histkeeper::test
