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

TEST(Text, TravelsInBase64AndLosesItsAccents) {
  for (const std::string bytes : {"", "a", "ab", "abc", "\xff\x01\xfe\x80"})
    EXPECT_EQ(from_base64(to_base64(bytes)), bytes);
  EXPECT_EQ(to_base64("ab"), "YWI=");
  EXPECT_EQ(from_base64("YW\nI"), "ab");
  for (const char* bad : {"Y=WI", "Y*WI", " YWI"}) EXPECT_THROW(from_base64(bad), Error) << bad;
  EXPECT_EQ(without_accents("Émile Dvořák, Straße, Øre"), "emile dvorak, strasse, ore");
}

TEST(Secrets, LoseTheirLineEndOnly) {
  const TempDir dir;
  EXPECT_EQ(read_secret(dir.write("a", "\xEF\xBB\xBF pass word \r\n")), " pass word ");
  EXPECT_THAT(error_of([&] { read_secret(dir.write("b", "one\ntwo\n")); }), HasSubstr("several lines"));
}

}  // namespace histkeeper::test
