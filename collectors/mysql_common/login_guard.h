#pragma once

#include <cstdint>
#include <string>

struct st_mysql;

namespace histkeeper {

// Stands between the server's greeting and the first byte of a login, for as long as it lives and on its own thread.
//
// Connector/C logs in without TLS where the server offers none, unless it is told to verify the host name too, and
// then sends the password in the clear to whoever asks. It has no option against that, so this reads the greeting as
// it arrives. Without TLS on offer, it either cuts the connection or bars the plugins that send the password as it is.
class LoginGuard {
 public:
  enum class Tls : uint8_t { Never, IfOffered, Required };

  LoginGuard(st_mysql* handle, Tls tls);
  LoginGuard(const LoginGuard&) = delete;
  LoginGuard& operator=(const LoginGuard&) = delete;
  ~LoginGuard();

  // Whether a server greeted without the TLS that is required.
  bool refused() const { return refused_; }

 private:
  static void on_traffic(int direction, st_mysql* handle, const unsigned char* bytes, size_t size);
  void judge_greeting(std::string_view greeting);

  st_mysql* handle_;
  Tls tls_;
  std::string received_;
  bool judged_ = false;
  bool refused_ = false;
};

}  // namespace histkeeper
