#include "collectors/mysql_common/login_guard.h"

#include <mysql.h>
#include <sys/socket.h>

#include <cstring>
#include <mutex>

#include "base/text.h"

// Connector/C exports this, but declares it in no header that it installs.
extern "C" int ma_pvio_register_callback(my_bool add, void (*callback)(int, MYSQL*, const unsigned char*, size_t));

namespace histkeeper {
namespace {

constexpr int kRead = 0;
// Three bytes of length, and a sequence number.
constexpr size_t kPacketHeader = 4;
constexpr char kGreetingProtocol = 10;
// After the server's version: its NUL, the connection's id, the first part of the scramble, and a filler.
constexpr size_t kCapabilitiesOffset = 1 + 4 + 8 + 1;
// Not mysql_clear_password and dialog, which send the password as it is.
constexpr const char* kPluginsWithoutTls =
    "mysql_native_password,caching_sha2_password,sha256_password,client_ed25519,parsec,auth_gssapi_client,"
    "mysql_old_password";

thread_local LoginGuard* active_guard = nullptr;

size_t little_endian(std::string_view bytes) {
  size_t number = 0;
  for (size_t i = bytes.size(); i-- > 0;) number = (number << 8U) | static_cast<unsigned char>(bytes[i]);
  return number;
}

bool offers_tls(std::string_view greeting) {
  const size_t version_end = greeting.find('\0');
  if (!greeting.starts_with(kGreetingProtocol) || version_end == std::string_view::npos ||
      greeting.size() < version_end + kCapabilitiesOffset + 2)
    return false;
  return (little_endian(greeting.substr(version_end + kCapabilitiesOffset, 2)) & CLIENT_SSL) != 0;
}

bool is_unix_socket(int socket) {
  sockaddr_storage address{};
  socklen_t size = sizeof address;
  return getsockname(socket, reinterpret_cast<sockaddr*>(&address), &size) == 0 && address.ss_family == AF_UNIX;
}

bool verify_option(MYSQL* handle) {
  my_bool value = 0;
  mysql_get_optionv(handle, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, &value);
  return value != 0;
}

void set_flag(MYSQL* handle, mysql_option option, bool on) {
  const my_bool value = on ? 1 : 0;
  mysql_options(handle, option, &value);
}

// Leaves the connector without it.
std::string take_option(MYSQL* handle, mysql_option option) {
  const char* value = nullptr;
  mysql_get_optionv(handle, option, static_cast<void*>(&value));
  std::string taken = value == nullptr ? "" : value;
  mysql_options(handle, option, nullptr);
  return taken;
}

}  // namespace

LoginGuard::LoginGuard(st_mysql* handle, const Endpoint& endpoint) : handle_(handle), endpoint_(endpoint) {
  set_flag(handle, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, false);
  verify_option_ = verify_option(handle);
  static std::once_flag registered;
  std::call_once(registered, [] { ma_pvio_register_callback(1, on_traffic); });
  mysql_options(handle, MARIADB_OPT_RESTRICTED_AUTH, kPluginsWithoutTls);
  active_guard = this;
}

LoginGuard::~LoginGuard() { active_guard = nullptr; }

void LoginGuard::on_traffic(int direction, st_mysql* handle, const unsigned char* bytes, size_t size) {
  LoginGuard* guard = active_guard;
  // A failed read reports -1 as its size.
  if (guard == nullptr || guard->handle_ != handle || guard->judged_ || direction != kRead ||
      static_cast<ssize_t>(size) <= 0)
    return;
  const std::string_view packet = guard->received_.append(reinterpret_cast<const char*>(bytes), size);
  const size_t length = little_endian(packet.substr(0, 3));
  if (packet.size() >= kPacketHeader + length) guard->judge_greeting(packet.substr(kPacketHeader, length));
}

void LoginGuard::settle_mode() {
  const auto& options = endpoint_.options;
  if (options.contains("ssl-mode")) {
    mode_ = upper(options.at("ssl-mode"));
  } else if (options.contains("ssl-ca") || verify_option(handle_) != verify_option_) {
    mode_ = "VERIFY_IDENTITY";
  } else {
    mode_ = options.contains("socket") ? "DISABLED" : "PREFERRED";
  }
}

void LoginGuard::configure_tls(bool encrypted) {
  const auto& options = endpoint_.options;
  for (const auto& [name, option] :
       {std::pair("ssl-ca", MYSQL_OPT_SSL_CA), {"ssl-cert", MYSQL_OPT_SSL_CERT}, {"ssl-key", MYSQL_OPT_SSL_KEY}}) {
    if (options.contains(name)) mysql_options(handle_, option, options.at(name).c_str());
  }
  CertificateCheck::Demands demands{take_option(handle_, MYSQL_OPT_SSL_CA), take_option(handle_, MYSQL_OPT_SSL_CAPATH),
                                    take_option(handle_, MYSQL_OPT_SSL_CRL),
                                    take_option(handle_, MYSQL_OPT_SSL_CRLPATH)};
  if (options.contains("ssl-ca")) demands.authority_folder.clear();
  set_flag(handle_, MYSQL_OPT_SSL_VERIFY_SERVER_CERT, false);
  set_flag(handle_, MYSQL_OPT_SSL_ENFORCE, encrypted);
  if (!encrypted) {
    // Any of these would switch TLS on again.
    for (const mysql_option option : {MYSQL_OPT_SSL_CERT, MYSQL_OPT_SSL_KEY, MYSQL_OPT_SSL_CIPHER})
      take_option(handle_, option);
    return;
  }
  const bool file_names_authority = !demands.authority_file.empty() || !demands.authority_folder.empty();
  if (!mode_.starts_with("VERIFY_") && !options.contains("ssl-ca") &&
      (options.contains("ssl-mode") || !file_names_authority))
    return;
  if (mode_ == "VERIFY_IDENTITY") {
    demands.host = options.contains("socket") ? "localhost" : parse_host_port(endpoint_.address).host;
    if (demands.host.empty()) demands.host = handle_->options.host == nullptr ? "localhost" : handle_->options.host;
  }
  if (!CertificateCheck::is_possible()) refusal_ = "certificates are checked only with a Connector/C that uses OpenSSL";
  certificate_check_.emplace(std::move(demands));
}

void LoginGuard::judge_greeting(std::string_view greeting) {
  judged_ = true;
  // Connector/C crashes on a progress report unless it has a server version, which only a greeting gives it. It frees
  // this one with the handle.
  if (!greeting.starts_with(kGreetingProtocol) && handle_->server_version == nullptr)
    handle_->server_version = strdup("");
  const int socket = mysql_get_socket(handle_);
  settle_mode();
  const bool encrypted = mode_ != "DISABLED" && offers_tls(greeting);
  configure_tls(encrypted);
  const bool lacks_tls = requires_tls() && !encrypted;
  // Anything but a greeting is an error that the caller should see.
  if (lacks_tls && greeting.starts_with(kGreetingProtocol))
    refusal_ = "the server offers no TLS, and ssl-mode is " + mode_;
  if (lacks_tls || refusal_) shutdown(socket, SHUT_WR);
  mysql_options(handle_, MARIADB_OPT_RESTRICTED_AUTH,
                encrypted || is_unix_socket(socket) ? nullptr : kPluginsWithoutTls);
}

Obstacle LoginGuard::refusal(bool connected) const {
  if (refusal_) return refusal_;
  if (certificate_check_ && certificate_check_->refusal())
    return "the server's certificate is refused: " + *certificate_check_->refusal();
  const bool unchecked = !judged_ || (certificate_check_ && !certificate_check_->has_passed()) ||
                         (requires_tls() && mysql_get_ssl_cipher(handle_) == nullptr);
  return connected && unchecked ? Obstacle("the connector has bypassed the checks of ssl-mode") : std::nullopt;
}

}  // namespace histkeeper
