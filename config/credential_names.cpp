#include "config/credential_names.h"

#include <algorithm>
#include <array>

#include "base/text.h"

namespace histkeeper {
namespace {

// Patterns for the name in the form "_word_word_".
constexpr std::array kCredentialPatterns{"*password*",
                                         "*passwd*",
                                         "*passphrase*",
                                         "*passcode*",
                                         "*credential*",
                                         "*pass_word*",
                                         "*secret_*",
                                         "*secrets_*",
                                         "*token_*",
                                         "*pwd_*",
                                         "*_salt_*",
                                         "*_pass_*",
                                         "*_pw_*",
                                         "*_psk_*",
                                         "*_otp_*",
                                         "*_totp_*",
                                         "*_jwt_*",
                                         "*_cvv_*",
                                         "*_cvc_*",
                                         "*_passhash_*",
                                         "*_pwhash_*",
                                         "*_pwdhash_*",
                                         "*_authentication_string_*",
                                         "*_recovery_code*",
                                         "*_session_id_*",
                                         "*_sessionid_*"};
// These count before "key", as one word or two.
constexpr std::array kKindsOfKey{"api",     "access",  "secret",     "private",    "auth",
                                 "session", "signing", "encryption", "activation", "license"};

bool is_capital(char c) { return c >= 'A' && c <= 'Z'; }
bool is_small(char c) { return c >= 'a' && c <= 'z'; }

// "userAPIKey2" becomes "_user_api_key_".
std::string as_words(std::string_view name) {
  std::string words = "_";
  for (size_t i = 0; i < name.size(); ++i) {
    const bool letter = is_capital(name[i]) || is_small(name[i]);
    const bool starts_word =
        is_capital(name[i]) && i > 0 && (is_small(name[i - 1]) || (i + 1 < name.size() && is_small(name[i + 1])));
    if ((!letter || starts_word) && words.back() != '_') words += '_';
    if (letter) words += name[i];
  }
  return lower(words) + "_";
}

}  // namespace

bool is_credential_name(std::string_view column) {
  const std::string words = as_words(column);
  return std::ranges::any_of(kCredentialPatterns, [&](const char* pattern) { return glob_match(pattern, words); }) ||
         std::ranges::any_of(kKindsOfKey, [&](const std::string& kind) {
           return glob_match("*" + kind + "_key_*", words) || glob_match("*" + kind + "key_*", words);
         });
}

}  // namespace histkeeper
