#include "collectors/mysql_common/certificate_check.h"

#include <mysql.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <mutex>

namespace histkeeper {
namespace {

thread_local CertificateCheck* active_check = nullptr;

bool load(X509_STORE* store, const std::string& file, const std::string& folder) {
  return (file.empty() || X509_STORE_load_file(store, file.c_str()) == 1) &&
         (folder.empty() || X509_STORE_load_path(store, folder.c_str()) == 1);
}

}  // namespace

CertificateCheck::CertificateCheck(Demands demands) : demands_(std::move(demands)) {
  static std::once_flag registered;
  std::call_once(registered, [] {
    const auto on_new_connection = [](void* connection, void*, CRYPTO_EX_DATA*, int, long, void*) {
      if (active_check != nullptr) SSL_set_info_callback(static_cast<SSL*>(connection), on_handshake_step);
    };
    SSL_get_ex_new_index(0, nullptr, on_new_connection, nullptr, nullptr);
  });
  active_check = this;
}

CertificateCheck::~CertificateCheck() { active_check = nullptr; }

bool CertificateCheck::is_possible() {
  const char* library = nullptr;
  mariadb_get_infov(nullptr, MARIADB_TLS_LIBRARY, static_cast<void*>(&library));
  return library != nullptr && std::string_view(library) == OpenSSL_version(OPENSSL_VERSION);
}

// By now the connector has made all of its own settings.
void CertificateCheck::on_handshake_step(const SSL* connection, int step, int /*result*/) {
  if (active_check == nullptr || step != SSL_CB_HANDSHAKE_START) return;
  // NOLINTNEXTLINE(cppcoreguidelines-pro-type-const-cast): OpenSSL passes the connector's own object as const
  active_check->demand_certificate(const_cast<SSL*>(connection));
}

void CertificateCheck::demand_certificate(SSL* connection) {
  X509_STORE* store = X509_STORE_new();
  if (demands_.authority_file.empty() && demands_.authority_folder.empty()) X509_STORE_set_default_paths(store);
  if (!load(store, demands_.authority_file, demands_.authority_folder) ||
      !load(store, demands_.revocation_file, demands_.revocation_folder))
    refusal_ = "the file of ssl-ca or ssl-crl cannot be read";
  if (!demands_.revocation_file.empty() || !demands_.revocation_folder.empty())
    X509_STORE_set_flags(store, X509_V_FLAG_CRL_CHECK | X509_V_FLAG_CRL_CHECK_ALL);
  SSL_set0_verify_cert_store(connection, store);
  SSL_set_verify(connection, SSL_VERIFY_PEER, on_certificate);
}

// It is called for each certificate of the chain, and for the server's own last.
int CertificateCheck::on_certificate(int is_valid, X509_STORE_CTX* chain) {
  if (active_check == nullptr || active_check->refusal_) return 0;
  CertificateCheck& check = *active_check;
  const std::string& host = check.demands_.host;
  X509* certificate = X509_STORE_CTX_get_current_cert(chain);
  const bool is_servers = X509_STORE_CTX_get_error_depth(chain) == 0;
  if (is_valid == 0) {
    check.refusal_ = X509_verify_cert_error_string(X509_STORE_CTX_get_error(chain));
  } else if (is_servers && !host.empty() && X509_check_host(certificate, host.data(), host.size(), 0, nullptr) != 1 &&
             X509_check_ip_asc(certificate, host.c_str(), 0) != 1) {
    check.refusal_ = "it is not made out to " + host;
  }
  check.passed_ = is_servers && !check.refusal_;
  return check.refusal_ ? 0 : 1;
}

}  // namespace histkeeper
