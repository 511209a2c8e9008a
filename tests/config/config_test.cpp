#include "config/config.h"

#include "config/reader.h"
#include "support/checks.h"

namespace histkeeper::test {
namespace {

constexpr const char* kOneServer = "servers:\n  shop:\n    url: mysql://keeper@db1/shop\n";

std::string config_problem(const std::string& yaml) {
  return error_of<UsageError>([&] { parse_config(kOneServer + yaml, "c.yaml"); });
}

std::string as_utf16(const std::string& ascii, bool little_endian) {
  return join(ascii, "", [&](char c) { return little_endian ? std::string{c, 0} : std::string{0, c}; });
}

}  // namespace

TEST(Configuration, LaterPoliciesOverrideKeyByKey) {
  const Config config = parse_config(kOneServer + std::string(R"(
policies:
  - {match: {server: shop, table: "shop.o*"}, buckets: 64, stale_after: {rows: 7}}
  - {match: {table: shop.orders}, columns: [Status], refresh: off}
defaults: {stale_after: {fraction: 20%}, buckets: 100, min_interval: 15 min, drift: No}
)"),
                                     "c.yaml");
  const Policy policy = config.policy_for("shop", {"shop", "orders"});
  EXPECT_EQ(policy.buckets, 64);
  EXPECT_EQ(policy.stale_rows, 7);
  EXPECT_EQ(policy.stale_fraction, 0.2);
  EXPECT_EQ(policy.min_interval, 15min);
  EXPECT_FALSE(policy.refresh || policy.drift || policy.wants_column("total", true));
  EXPECT_TRUE(policy.wants_column("status", false));
  EXPECT_EQ(config.policy_for("shop", {"shop", "items"}).buckets, 100);
}

TEST(Configuration, ErrorsNameFileLineAndKey) {
  EXPECT_EQ(config_problem("defaults:\n  bukets: 5\n"),
            "c.yaml:5: defaults.bukets: unknown key; did you mean 'buckets'?");
  EXPECT_EQ(config_problem("defaults:\n  buckets: 2000\n"),
            "c.yaml:5: defaults.buckets: '2000' is not a whole number from 1 to 1024");
  EXPECT_EQ(config_problem("state: a\nstate: b\n"), "c.yaml:5: duplicate key 'state', first on line 4");
  const std::vector<std::pair<const char*, const char*>> cases = {
      {"defaults: {method: nativ}", "did you mean 'native'"},
      {"poll_interval: 10", "poll_interval: '10' needs a unit"},
      {"defaults:\n\tbuckets: 5", "c.yaml:5: a tab"},
      {"listen: 0.0.0.0:9487", "listen_password_file"},
      {"policies: [{match: {server: shoq}}]", "did you mean 'shop'"},
      {"policies: [{buckets: 5}]", "needs a match"},
      {"    tables: [orders]", "did you mean '*.orders'"},
      {"defaults: {window: 22:00-06:00 Mars/Olympus}", "not a time zone"},
      {"hub: mysql://h/db", "must be a postgresql://"},
      {"a: [", "not YAML"},
      {"---\nb: 1", "second YAML document"},
      {"defaults: {stale_after: {fraction: 10}}", "such as 0.1 or 10%"},
      {"stats_schema: My Stats", "lower-case"}};
  for (const auto& [yaml, message] : cases) EXPECT_THAT(config_problem(yaml), HasSubstr(message));
}

TEST(Configuration, ReadsFilesAsPeopleSaveThem) {
  const TempDir dir;
  const std::string clean =
      "x-common: &common {duty_cycle: 10%, publish: Yes}\t\n\t\nservers:\n  a: {<<: *common, url: 'mysql://h/a', "
      "publish: off, password_file: pw}\n";
  for (const std::string& bytes :
       {clean, "\xEF\xBB\xBF" + clean, replace_all(clean, "\n", "\r\n"), replace_all(clean, "\n", "\r"),
        "\xFF\xFE" + as_utf16(clean, true), "\xFE\xFF" + as_utf16(clean, false), as_utf16(clean, true)}) {
    const ServerConfig server = load_config(dir.write("c.yaml", bytes)).servers.at(0);
    EXPECT_EQ(server.duty_cycle, 0.1);
    EXPECT_FALSE(server.publish);
    EXPECT_EQ(server.endpoint.password_file, dir.path("pw"));
  }
  EXPECT_THAT(error_of([&] { load_config(dir.write("c.yaml", "\n# caf\xE9\n")); }), HasSubstr("line 2 is not UTF-8"));
}

TEST(Configuration, RefusesWhatIsPastItsLimits) {
  std::string bomb = "x-0: &a0 [a, a, a, a, a, a, a, a, a]\n";
  for (int i = 1; i < 12; ++i)
    bomb += fmt::format("x-{0}: &a{0} [{1}]\n", i, join(Strings(9, fmt::format("*a{}", i - 1)), ", "));
  EXPECT_THAT(config_problem(bomb), HasSubstr("once aliases are expanded"));
  EXPECT_THAT(config_problem("x-a: " + std::string(40, '[') + std::string(40, ']')), HasSubstr("nested more than 16"));
  EXPECT_THAT(config_problem("x-a: &a [*a]"), HasSubstr("contains it"));
  EXPECT_THAT(error_of([] { load_config("/dev/zero"); }), HasSubstr("larger than 1024 KiB"));
}

TEST(Configuration, OneEntryCoversSeveralDatabases) {
  const Config config = parse_config(
      "servers: {pg: {url: 'postgresql://h', databases: [a, b]}}\npolicies: [{match: {server: pg}, buckets: 9}]",
      "c.yaml");
  ASSERT_EQ(config.servers.size(), 2);
  EXPECT_EQ(config.servers[1].endpoint.database, "b");
  EXPECT_EQ(config.policy_for("pg/b", {"s", "t"}).buckets, 9);
}

TEST(Configuration, TheExampleShowsTheDefaults) {
  const std::string file = SOURCE_DIR "/config/histkeeper.yaml";
  std::string enabled;
  for (const std::string& line : split(read_file(file), '\n')) {
    const size_t hash = line.find_first_not_of(' ');
    const bool setting =
        hash != std::string::npos && line[hash] == '#' && std::islower(line[hash + 1]) != 0 && !has(line, "example");
    enabled += (setting ? line.substr(0, hash) + line.substr(hash + 1) : line) + "\n";
  }
  const Config shipped = load_config(file);
  const Config spelled_out = parse_config(enabled, file);
  EXPECT_TRUE(spelled_out.servers == shipped.servers);
  EXPECT_EQ(spelled_out.poll_interval, shipped.poll_interval);
  EXPECT_EQ(spelled_out.rules.front().changes.size(), 22);
  EXPECT_EQ(spelled_out.policy_for("shop", {}).max_scan_mb, Policy().max_scan_mb);
  EXPECT_EQ(spelled_out.policy_for("shop", {}).signature(), Policy().signature());
}

TEST(Windows, SpanMidnightInTheirZone) {
  const Window window("Mon-Fri 22:00-06:00 Europe/Berlin");
  EXPECT_FALSE(window.is_open(kMonday + 2h)) << "Sunday's night";
  EXPECT_EQ(window.next_open(kMonday), kMonday + 21h);
  EXPECT_TRUE(window.is_open(kMonday + (5 * 24h) + 4h + 59min)) << "Friday's night ends on Saturday";
  EXPECT_EQ(window.next_open(kMonday + (5 * 24h) + 5h), kMonday + (7 * 24h) + 21h);
  EXPECT_TRUE(Window("Sat, Sun 00:00-24:00; 12:00-13:00").is_open(kMonday + 12h));
}

TEST(Windows, FollowTheClocksWhenTheyChange) {
  const Instant spring = kMonday + (27 * 24h);  // 29 March: 02:00 becomes 03:00 at 01:00 UTC
  EXPECT_EQ(Window("02:30-04:00 Europe/Berlin").next_open(spring), spring + 1h);
  EXPECT_EQ(Window("Sun 02:00-03:00 Europe/Berlin").next_open(spring), spring + (7 * 24h));
  const Instant autumn = kMonday + (237 * 24h);  // 25 October: 02:00 to 03:00 comes twice, from 00:00 UTC
  const Window twice("02:10-02:20 Europe/Berlin");
  EXPECT_EQ(twice.next_open(autumn), autumn + 10min);
  EXPECT_EQ(twice.next_open(autumn + 30min), autumn + 70min);
}

}  // namespace histkeeper::test
