#include "keeper/session/topology.h"

#include "config/reader.h"
#include "support/checks.h"

namespace histkeeper::test {
namespace {

class Topology : public ::testing::Test {
 protected:
  // The replica has applied what the server with the id 1 wrote.
  std::string matched(const Strings& ids, const HostPort& source) const {
    std::vector<PossiblePrimary> possible;
    possible.reserve(ids.size());
    for (size_t i = 0; i < ids.size(); ++i) possible.push_back({&config.servers.at(i), {.id = ids[i]}});
    const PrimaryMatch match =
        match_primary(config.servers.back(), {.id = "9", .sources = "1", .source_addresses = {source}}, possible);
    return match.primary != nullptr ? match.primary->name : match.doubt.value_or("none");
  }

  Config config = parse_config(
      "servers: {a: 'mysql://127.0.0.2/app', b: 'mysql://127.0.0.3/app', c: 'mysql://127.0.0.4:3307/app', "
      "replica: 'mysql://127.0.0.4/app'}",
      "c.yaml");
  const HostPort proxy{"127.0.0.9", 6033};
};

TEST_F(Topology, AUniqueIdDecidesWhateverTheAddress) {
  EXPECT_EQ(matched({"2", "1", "3"}, proxy), "b");
  EXPECT_EQ(matched({"", "1"}, proxy), "b");
  EXPECT_EQ(matched({"2", "3"}, proxy), "none");
}

TEST_F(Topology, TheAddressDecidesBetweenEqualIds) {
  EXPECT_EQ(matched({"1", "1", "1"}, {"127.0.0.3", 3306}), "b");
  EXPECT_EQ(matched({"1", "1", "1"}, {"127.3", 3306}), "b") << "another name of the same address";
  EXPECT_EQ(matched({"1", "1", "1"}, {"localhost", 3307}), "c") << "the replica's own machine";
  EXPECT_EQ(matched({"1", ""}, {"127.0.0.3", 3306}), "none") << "its primary has not been reached yet";
}

TEST_F(Topology, ADoubtIsToldAndTheConfigurationSettlesIt) {
  EXPECT_THAT(matched({"1", "1", "2"}, proxy),
              HasSubstr("any of a, b, which have the same id; name the right one with `primary`"));
  config.servers.back().primary = "b";
  EXPECT_EQ(matched({"1", "1", "2"}, proxy), "b");
  EXPECT_EQ(matched({"1"}, proxy), "a") << "b has become a replica";
}

TEST_F(Topology, OfTwoEntriesForOneServerThatWithItsDatabasesCounts) {
  config.servers[0].endpoint = config.servers[1].endpoint;
  config.servers[0].schemas = {"other"};
  EXPECT_EQ(matched({"1", "1"}, proxy), "b");
}

}  // namespace
}  // namespace histkeeper::test
