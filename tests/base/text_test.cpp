#include "base/endpoint.h"
#include "support/checks.h"

namespace histkeeper::test {

TEST(Text, MakesAnyBytesSafeToPrint) {
  EXPECT_EQ(printable("a\x1b[2J\n\xff\u009b\U0001F600"), "a\\x1b[2J\\x0a\uFFFD\\x9b\U0001F600");
  EXPECT_EQ(first_characters("é中x", 2), "é中");
}

TEST(Text, FormatsForPeople) {
  EXPECT_EQ(format_count(1234567), "1,234,567");
  EXPECT_EQ(format_count(999), "999");
  EXPECT_EQ(format_percent(0.0291), "2.9%");
  EXPECT_EQ(format_percent(1), "100%");
  EXPECT_EQ(format_duration(5400s), "1h30m");
  EXPECT_EQ(format_timestamp(kMonday + 1us), "2026-03-02 00:00:00.000001");
}

TEST(Text, DigestsNeverChange) { EXPECT_EQ(digest("a"), "af63dc4c8601ec8c"); }

TEST(Durations, ReadAsPeopleWriteThem) {
  for (const auto& [text, seconds] : {std::pair("10s", 10.0),
                                      {"1h30m", 5400},
                                      {"15 min", 900},
                                      {"1.5 Hours", 5400},
                                      {"7d", 604800},
                                      {"250ms", 0.25},
                                      {"0", 0}}) {
    EXPECT_EQ(parse_duration(text), from_seconds(seconds)) << text;
  }
  for (const char* text : {"", "10", "-1s", "soon", "1x", "1e9d", "99999999999d", "1..2s"})
    EXPECT_THROW(parse_duration(text), UsageError) << text;
}

TEST(JsonValues, KeepTheirDigitsAndRefuseDeepNesting) {
  const std::string text = R"({"a": [12345678901234567890.123456789, 18446744073709551615, "\u0000\"", null, true]})";
  EXPECT_EQ(Json::parse(text).dump(), text);
  EXPECT_EQ(Json(1.0).dump(), "1.0");
  EXPECT_THAT(error_of([] { Json::parse(std::string(100000, '[')); }), HasSubstr("nested"));
  EXPECT_THAT(error_of([] { Json::parse("{\n\"a\": }"); }), HasSubstr("line 2"));
}

TEST(Urls, SplitOffThePassword) {
  const Endpoint endpoint = parse_url("mysql://a%40b:p%2F@s:s@[::1]:3307/my%20db?ssl-ca=/ca@x.pem");
  EXPECT_EQ(endpoint.user, "a@b");
  EXPECT_EQ(endpoint.password, "p/@s:s");
  EXPECT_EQ(parse_host_port(endpoint.address), (HostPort{"::1", 3307}));
  EXPECT_EQ(endpoint.database, "my db");
  EXPECT_EQ(endpoint.options.at("ssl-ca"), "/ca@x.pem");
  EXPECT_EQ(parse_url("postgresql://h/db?password=secret&sslmode=require").url(), "postgresql://h/db?sslmode=require");
}

TEST(Urls, NeverRepeatAPasswordInAnError) {
  for (const char* url : {"mysql://u:secret%zz@h/db", "http://u:secret@h", "mysql://u:secret@h:port/db",
                          "mysql://u:secret", "mysql://u:secret@h?bad=1"}) {
    EXPECT_THAT(error_of<UsageError>([&] { parse_url(url); }),
                ::testing::AllOf(HasSubstr("bad server URL"), Not(HasSubstr("secret"))));
  }
}

TEST(Secrets, LoseTheirLineEndOnly) {
  const TempDir dir;
  EXPECT_EQ(read_secret(dir.write("a", "\xEF\xBB\xBF pass word \r\n")), " pass word ");
  EXPECT_THAT(error_of([&] { read_secret(dir.write("b", "one\ntwo\n")); }), HasSubstr("several lines"));
}

}  // namespace histkeeper::test
