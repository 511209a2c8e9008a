#include "collectors/mysql_common/login_guard.h"

#include <mysql.h>
#include <sys/socket.h>

#include <mutex>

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

}  // namespace

LoginGuard::LoginGuard(st_mysql* handle, Tls tls) : handle_(handle), tls_(tls) {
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

void LoginGuard::judge_greeting(std::string_view greeting) {
  judged_ = true;
  const int socket = mysql_get_socket(handle_);
  const bool encrypted = tls_ != Tls::Never && offers_tls(greeting);
  // Set only now, so that nothing in ~/.my.cnf can undo it.
  const my_bool yes = 1;
  if (encrypted) mysql_options(handle_, MYSQL_OPT_SSL_ENFORCE, &yes);
  if (tls_ == Tls::Required && !encrypted) {
    shutdown(socket, SHUT_WR);
    refused_ = greeting.starts_with(kGreetingProtocol);  // anything else is an error that the caller should see
    return;
  }
  mysql_options(handle_, MARIADB_OPT_RESTRICTED_AUTH,
                encrypted || is_unix_socket(socket) ? nullptr : kPluginsWithoutTls);
}

}  // namespace histkeeper
