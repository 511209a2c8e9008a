#pragma once

#include <string>

#include "base/error.h"

struct ssl_st;
struct x509_store_ctx_st;

namespace histkeeper {

// Has OpenSSL check the server's certificate in the TLS handshakes of this thread, for as long as it lives.
//
// What Connector/C checks differs by its version: 3.4 wants a host name where only the chain is asked for, and takes
// any certificate from 127.0.0.1. So it is told to check nothing. It has no hook between the handshake and the login,
// but OpenSSL tells of each new connection.
class CertificateCheck {
 public:
  struct Demands {
    // If neither a file nor a folder is given, the system's certificate authorities count.
    std::string authority_file;
    std::string authority_folder;
    std::string revocation_file;
    std::string revocation_folder;
    std::string host;  // empty for any
  };

  explicit CertificateCheck(Demands demands);
  CertificateCheck(const CertificateCheck&) = delete;
  CertificateCheck& operator=(const CertificateCheck&) = delete;
  ~CertificateCheck();

  // Whether the connector's handshakes go through OpenSSL at all.
  static bool is_possible();
  // Why the certificate was refused.
  const Obstacle& refusal() const { return refusal_; }
  bool has_passed() const { return passed_; }

 private:
  static void on_handshake_step(const ssl_st* connection, int step, int result);
  static int on_certificate(int is_valid, x509_store_ctx_st* chain);
  void demand_certificate(ssl_st* connection);

  Demands demands_;
  Obstacle refusal_;
  bool passed_ = false;
};

}  // namespace histkeeper
