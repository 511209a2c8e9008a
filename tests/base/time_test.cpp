#include "base/time.h"

#include "support/checks.h"

namespace histkeeper::test {
namespace {

TEST(Instants, AreReadAsPeopleAndTheProgramWriteThem) {
  for (const char* text : {"2026-03-01T22:30:00Z", "2026-03-01 22:30:00.000 UTC", "2026-03-01t23:30+01:00",
                           "2026-03-01 17:30:00-05", " 90m ago", "1h 30min ago"})
    EXPECT_EQ(format_rfc3339(parse_instant(text, kMonday)), "2026-03-01T22:30:00Z") << text;
  EXPECT_EQ(parse_instant("2026-03-01 02:00", kMonday) - parse_instant("2026-03-01", kMonday), 2h);
  for (const char* text :
       {"", "ago", "noon", "2026-02-30", "2026-03-01 25:00", "99999999999-01-01", "2026-03-01 02:00 CET", "-1h ago"})
    EXPECT_NE(error_of<UsageError>([&] { parse_instant(text, kMonday); }), "(no error)") << text;
}

}  // namespace
}  // namespace histkeeper::test
