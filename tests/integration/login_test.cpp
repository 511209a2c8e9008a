// What a MySQL or MariaDB server learns of the password, in each ssl-mode.
#include <openssl/ssl.h>
#include <poll.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "support/database.h"

namespace histkeeper::test {
namespace {

constexpr const char* kPassword = "open-sesame";

// The system's MariaDB Connector/C, which is 3.3 on Debian 12, and that of Debian 13.
enum class ClientLibrary : uint8_t { System, Version34 };

Strings check_with(ClientLibrary connector, const std::string& url) {
  if (connector == ClientLibrary::System) return {kProgram, "check", url};
  return {kTestDb, "run", "connector34", kProgram, "check", url};
}

std::string packet(char sequence, const std::string& body) {
  return std::string{static_cast<char>(body.size()), 0, 0, sequence} + body;
}

std::string greeting(bool tls) {
  using namespace std::string_literals;
  const std::string capabilities = tls ? "\xff\xff" : "\xff\xf7";
  return packet(0,
                "\x0a"
                "8.0.40\0"
                "\1\0\0\0"
                "12345678\0"s +
                    capabilities + "\x2d\2\0\x08\0\x15"s + std::string(10, '\0') +
                    "123456789012\0"
                    "mysql_native_password\0"s);
}

// The start of a MySQL server that asks each client for its password in the clear.
class NosyServer : public ::testing::TestWithParam<ClientLibrary> {
 protected:
  struct Login {
    std::string plain;
    std::string encrypted;
    std::string message;
  };

  Login serve(const std::string& options, bool tls, const std::string& before_greeting = "") {
    dir.write(".my.cnf", fmt::format("[client]\npassword={}\n{}\n", kPassword, option_file));
    const bool local = has(options, "socket");
    const int port = free_port();
    const Descriptor listener = local ? listen_on_socket() : listen_on(port);
    Process client(check_with(GetParam(), fmt::format("mysql://me{}@{}:{}/app?{}",
                                                      option_file.empty() ? std::string(":") + kPassword : "", host,
                                                      port, options)),
                   {"HOME=" + dir.path()});
    pollfd waiting{listener.get(), POLLIN, 0};
    if (poll(&waiting, 1, 30'000) != 1) throw Error("no client came");
    Login login;
    {
      const Descriptor peer(accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC));
      for (const char byte : before_greeting + greeting(tls)) send(peer.get(), &byte, 1, MSG_NOSIGNAL);
      converse(peer.get(), login);
    }
    login.message = client.wait().out;
    return login;
  }

  void SetUp() override {
    if (GetParam() == ClientLibrary::Version34) must_run({kTestDb, "root", "connector34"});
    make_certificate(dir.path("server"));
    make_certificate(dir.path("ca"));
  }

  TempDir dir;
  std::string host = "127.0.0.1";
  std::string option_file;  // lines of ~/.my.cnf; with any, the password comes from there

 private:
  Descriptor listen_on_socket() const {
    Descriptor listener(socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    sockaddr_un address{AF_UNIX, {}};
    dir.path("socket").copy(address.sun_path, sizeof address.sun_path - 1);
    if (bind(listener.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
        listen(listener.get(), 1) != 0)
      throw Error("cannot listen: " + last_system_error());
    return listener;
  }

  static std::string read_packet(BIO* stream) {
    const auto read_bytes = [&](size_t count) {
      std::string bytes;
      for (char byte = 0; bytes.size() < count && BIO_read(stream, &byte, 1) == 1;) bytes += byte;
      return bytes;
    };
    const std::string header = read_bytes(4);
    if (header.size() < 4) return "";
    return read_bytes(static_cast<unsigned char>(header[0]) + (size_t{256} * static_cast<unsigned char>(header[1])));
  }

  void converse(int socket, Login& login) const {
    constexpr size_t kTlsRequestBytes = 32;
    std::unique_ptr<BIO, decltype(&BIO_free_all)> stream(BIO_new_socket(socket, BIO_NOCLOSE), BIO_free_all);
    login.plain = read_packet(stream.get());
    if (login.plain.empty()) return;
    const bool tls = login.plain.size() == kTlsRequestBytes;
    if (tls) {
      const std::unique_ptr<SSL_CTX, decltype(&SSL_CTX_free)> context(SSL_CTX_new(TLS_server_method()), SSL_CTX_free);
      SSL_CTX_use_certificate_file(context.get(), dir.path("server.pem").c_str(), SSL_FILETYPE_PEM);
      SSL_CTX_use_PrivateKey_file(context.get(), dir.path("server.key").c_str(), SSL_FILETYPE_PEM);
      stream.reset(BIO_push(BIO_new_ssl(context.get(), 0), stream.release()));
      login.encrypted = read_packet(stream.get());
      if (login.encrypted.empty()) return;
    }
    const std::string request = packet(tls ? 3 : 2, std::string("\xfemysql_clear_password") + '\0');
    BIO_write(stream.get(), request.data(), static_cast<int>(request.size()));
    (tls ? login.encrypted : login.plain) += read_packet(stream.get());
  }
};

INSTANTIATE_TEST_SUITE_P(, NosyServer, ::testing::Values(ClientLibrary::System, ClientLibrary::Version34),
                         [](const auto& test) {
                           return test.param == ClientLibrary::System ? "system" : "connector34";
                         });

TEST_P(NosyServer, WithoutTlsHearsNothingWhereTlsIsRequired) {
  for (const std::string mode : {"REQUIRED", "VERIFY_CA", "VERIFY_IDENTITY"}) {
    const Login login = serve("ssl-mode=" + mode + (mode == "REQUIRED" ? "" : "&ssl-ca=" + dir.path("ca.pem")), false);
    EXPECT_EQ(login.plain, "") << mode;
    EXPECT_THAT(login.message, HasSubstr("offers no TLS, and ssl-mode is " + mode));
  }
  const std::string progress_report = packet(0, std::string("\xff\xff\xff\1\1\1\0\0\0\0", 10));
  const Login login = serve("ssl-mode=REQUIRED", false, progress_report);
  EXPECT_EQ(login.plain, "");
  EXPECT_THAT(login.message, HasSubstr("cannot connect"));
}

TEST_P(NosyServer, GetsTheClearPasswordOnlyOverTlsOrASocket) {
  for (const auto& [options, tls] : {std::pair("", false), {"ssl-mode=DISABLED", true}}) {
    const Login login = serve(options, tls);
    EXPECT_THAT(login.plain, ::testing::AllOf(HasSubstr("mysql_native_password"), Not(HasSubstr(kPassword))));
    EXPECT_THAT(login.message, HasSubstr("only over TLS or a socket"));
  }
  for (const char* options : {"", "ssl-mode=REQUIRED"})
    EXPECT_THAT(serve(options, true).encrypted, HasSubstr(kPassword));
  EXPECT_THAT(serve("socket=" + dir.path("socket"), false).plain, HasSubstr(kPassword));
}

TEST_P(NosyServer, OfAnotherAuthorityHearsNoLogin) {
  const Login login = serve("ssl-mode=VERIFY_CA&ssl-ca=" + dir.path("ca.pem"), true);
  EXPECT_EQ(login.encrypted, "");
  EXPECT_THAT(login.message, HasSubstr("certificate"));
}

TEST_P(NosyServer, MeetsTheUrlsModeWhateverAnOptionFileSays) {
  const std::string ours = "ssl-ca=" + dir.path("server.pem");
  const std::string foreign = "ssl-ca=" + dir.path("ca.pem");
  for (const std::string& lines : Strings{"#", "ssl-verify-server-cert=0", "disable-ssl-verify-server-cert",
                                          "ssl-verify-server-cert", "ssl=0", "ssl\n" + foreign}) {
    SCOPED_TRACE(option_file = lines);
    const auto logs_in = [&](const std::string& name, const std::string& options) {
      host = name;
      return has(serve(options, true).encrypted, kPassword);
    };
    EXPECT_TRUE(logs_in("127.0.0.1", "ssl-mode=REQUIRED"));
    EXPECT_TRUE(logs_in("127.0.0.1", "ssl-mode=PREFERRED"));
    EXPECT_TRUE(logs_in("127.0.0.1", "ssl-mode=VERIFY_CA&" + ours));
    EXPECT_FALSE(logs_in("127.0.0.1", "ssl-mode=VERIFY_CA&" + foreign));
    EXPECT_TRUE(logs_in("localhost", "ssl-mode=VERIFY_IDENTITY&" + ours));
    EXPECT_FALSE(logs_in("127.0.0.1", "ssl-mode=VERIFY_IDENTITY&" + ours));
    EXPECT_FALSE(logs_in("localhost", "ssl-mode=VERIFY_IDENTITY"));
    EXPECT_EQ(serve("ssl-mode=REQUIRED", false).plain, "");
    EXPECT_THAT(serve("ssl-mode=DISABLED", true).plain, HasSubstr("mysql_native_password"));
  }
  option_file = ours;
  EXPECT_EQ(serve("ssl-mode=VERIFY_CA&" + foreign, true).encrypted, "");
}

class SelfMadeCertificates : public ServerTest {};
ON_SERVERS(SelfMadeCertificates, "mysql");

TEST_P(SelfMadeCertificates, PassVerifyCaButNameNoHost) {
  const std::string authority = "&ssl-ca=" + must_run({kTestDb, "folder", db.kind()}) + "/data/ca.pem";
  for (const ClientLibrary connector : {ClientLibrary::System, ClientLibrary::Version34}) {
    const auto answer = [&](const std::string& options) {
      const Outcome outcome = run(check_with(connector, db.url() + "?ssl-mode=" + options));
      return outcome.out + outcome.err;
    };
    for (const std::string& options : Strings{"preferred", "required", "verify_ca" + authority})
      EXPECT_THAT(answer(options), HasSubstr("ok       connect"));
    EXPECT_THAT(answer("VERIFY_IDENTITY" + authority), HasSubstr("cannot connect"));
    EXPECT_THAT(answer("VERIFY_CA"), HasSubstr("needs ssl-ca"));
  }
}

}  // namespace
}  // namespace histkeeper::test
