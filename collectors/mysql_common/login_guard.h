#pragma once

#include <optional>
#include <string>

#include "base/endpoint.h"
#include "collectors/mysql_common/certificate_check.h"

struct st_mysql;

namespace histkeeper {

// Stands between the server's greeting and the first byte of a login, for as long as it lives and on its own thread.
//
// Connector/C logs in without TLS where the server offers none, unless it is told to verify the host name too, and
// then sends the password in the clear to whoever asks. It has no option against that, so this reads the greeting as
// it arrives. Without TLS on offer, it either cuts the connection or bars the plugins that send the password as it is.
// The connector has read its option files by then, so this is also the moment at which the URL can overrule them.
class LoginGuard {
 public:
  LoginGuard(st_mysql* handle, const Endpoint& endpoint);
  LoginGuard(const LoginGuard&) = delete;
  LoginGuard& operator=(const LoginGuard&) = delete;
  ~LoginGuard();

  // Why the connection must not be used, whatever the connector says of it.
  Obstacle refusal(bool connected) const;

 private:
  static void on_traffic(int direction, st_mysql* handle, const unsigned char* bytes, size_t size);
  void judge_greeting(std::string_view greeting);
  void settle_mode();
  void configure_tls(bool encrypted);
  bool requires_tls() const { return mode_ != "DISABLED" && mode_ != "PREFERRED"; }

  st_mysql* handle_;
  const Endpoint& endpoint_;
  std::string mode_;
  bool verify_option_ = false;  // as the connector reported it before it read the option files
  std::optional<CertificateCheck> certificate_check_;
  std::string received_;
  bool judged_ = false;
  Obstacle refusal_;
};

}  // namespace histkeeper
