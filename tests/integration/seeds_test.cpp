#include "support/database.h"

namespace histkeeper::test {

class Seeds : public ServerTest {};
ON_ALL_SERVERS(Seeds);

TEST_P(Seeds, RepeatADrawAndOthersVaryIt) {
  db.create_orders(100'000);
  db.analyze("orders", "amount");
  const auto audit = [&](const std::string& seed) {
    return cli({"audit", "app.orders", "--json"}, {"HISTKEEPER_SEED=" + seed});
  };
  EXPECT_EQ(audit("5").out, audit("5").out);
  EXPECT_NE(audit("5").out, audit("6").out);
  EXPECT_THAT(audit("five").err, HasSubstr("HISTKEEPER_SEED must be a whole number"));
}

class SampledSeeds : public ServerTest {};
ON_SERVERS(SampledSeeds, "mysql", "mariadb");

TEST_P(SampledSeeds, AllGiveGoodEstimates) {
  db.create_orders(100'000);
  for (uint64_t round = 0; round < 12; ++round) {
    ASSERT_EQ(cli({"once", "--force"}, {fmt::format("HISTKEEPER_SEED={}", (test_seed() * 100) + round)}).code, 0);
    for (const char* where :
         {"status = 'lost'", "customer = 1", "amount IS NULL", "amount > 900", "created_at > '2024-03-10'"})
      EXPECT_LT(db.q_error(where), 1.25) << where << " in round " << round;
  }
}

}  // namespace histkeeper::test
