#include "collectors/engines/registry.h"
#include "support/checks.h"

namespace histkeeper::test {

TEST(Urls, SplitOffThePassword) {
  const Endpoint endpoint = parse_server_url("mysql://a%40b:p%2F@s:s@[::1]:3307/my%20db?ssl-ca=/ca@x.pem");
  EXPECT_EQ(endpoint.user, "a@b");
  EXPECT_EQ(endpoint.password, "p/@s:s");
  EXPECT_EQ(parse_host_port(endpoint.address), (HostPort{"::1", 3307}));
  EXPECT_EQ(endpoint.database, "my db");
  EXPECT_EQ(endpoint.options.at("ssl-ca"), "/ca@x.pem");
  EXPECT_EQ(parse_server_url("postgresql://h/db?password=secret&sslmode=require").url(),
            "postgresql://h/db?sslmode=require");
}

TEST(Urls, NeverRepeatAPasswordInAnError) {
  for (const char* url : {"mysql://u:secret%zz@h/db", "http://u:secret@h", "mysql://u:secret@h:port/db",
                          "mysql://u:secret", "mysql://u:secret@h?bad=1", "postgresql://u:secret@h?bad=1"}) {
    EXPECT_THAT(error_of<UsageError>([&] { parse_server_url(url); }),
                ::testing::AllOf(HasSubstr("bad server URL"), Not(HasSubstr("secret"))));
  }
}

TEST(Urls, AreTakenAsPeopleWriteThem) {
  const Endpoint endpoint = parse_server_url(" POSTGRES://h1:1,h2:2/café #1?options=-c a=b+c&application_name=[x] ");
  EXPECT_EQ(endpoint.scheme + " " + endpoint.address + " " + endpoint.database, "postgresql h1:1,h2:2 café #1");
  EXPECT_EQ(endpoint.options.at("options") + endpoint.options.at("application_name"), "-c a=b+c[x]");
  EXPECT_EQ(parse_server_url("mariadb://me@?socket=/run/s").options.at("socket"), "/run/s");
}

}  // namespace histkeeper::test
