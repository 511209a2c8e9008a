#include "collectors/connection.h"
#include "config/policy.h"
#include "support/checks.h"

namespace histkeeper::test {

TEST(Privacy, CoversNamesThatMarkCredentials) {
  for (const char* name : {"password",
                           "PASSWORD_HASH",
                           "encrypted_password",
                           "passwd",
                           "user_pass",
                           "pwd",
                           "userPwd",
                           "Secret",
                           "client_secret",
                           "clientsecret",
                           "token",
                           "api_token",
                           "AccessToken",
                           "refreshtoken",
                           "token2",
                           "api_key",
                           "apikey",
                           "APIKey",
                           "userAPIKey",
                           "api-key",
                           "salt",
                           "pw_salt",
                           "private_key",
                           "aws_secret_access_key",
                           "authentication_string",
                           "sessionid",
                           "otp_seed",
                           "credentials"})
    EXPECT_TRUE(Policy().is_private(name)) << name;
  for (const char* name : {"status", "secretary", "basalt", "passenger", "compass", "passed", "key", "order_key",
                           "tokens_used", "hotpot", "content_hash", ""})
    EXPECT_FALSE(Policy().is_private(name)) << name;
}

TEST(Privacy, IsWidenedAndNarrowedByThePolicy) {
  const Policy policy{
      .exclude_columns = {"note"}, .private_columns = {"e*", "pass_rate"}, .public_columns = {"token_type", "pass_*"}};
  for (const char* name : {"email", "password", "note", "pass_rate"}) EXPECT_TRUE(policy.hides(name)) << name;
  for (const char* name : {"Token_Type", "pass_count", "status"}) EXPECT_FALSE(policy.hides(name)) << name;
}

TEST(Redaction, GoesByWhatATextMayQuoteAndNotByItsWording) {
  const Policy policy{.private_columns = {"e*"}};
  const Remark finding("email: 2% hold 'a'", "email: drifted", {"email"});
  EXPECT_EQ(redact("because " + finding + "; min_interval", policy), "because email: drifted; min_interval");
  EXPECT_EQ(redact(finding, {}), "email: 2% hold 'a'");
  const Error unquoted("cannot take a@example.com");
  EXPECT_THAT(redact(error_remark(unquoted, {"id", "email"}), policy), Not(HasSubstr("example.com")));
  EXPECT_EQ(redact(error_remark(unquoted, {"id"}), policy), unquoted.what());
  EXPECT_EQ(redact(error_remark(ServerError(ServerError::Kind::Busy, "locked"), {"email"}), policy), "locked");
  for (const Remark& remark : {finding, Remark("[not JSON"), Remark()})
    EXPECT_TRUE(Remark::deserialize(remark.serialize()) == remark);
}

TEST(Policies, ThatOnlyChooseOtherColumnsKeepTheirHistograms) {
  const Policy narrowed{.exclude_columns = {"note"}};
  EXPECT_NE(narrowed.signature(), Policy().signature());
  EXPECT_TRUE(narrowed.builds_like(Policy().signature()) && Policy().builds_like(narrowed.signature()));
  EXPECT_FALSE(Policy{.buckets = 9}.builds_like(narrowed.signature()));
  EXPECT_TRUE(narrowed.builds_like(digest("0 256 sample [] [note]"))) << "as the first release signed it";
}

}  // namespace histkeeper::test
