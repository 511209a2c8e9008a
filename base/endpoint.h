#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

namespace histkeeper {

enum class Protocol : uint8_t { MySql, Postgres };

// Where a server is and how to log in. Only `password` is secret.
struct Endpoint {
  Protocol protocol = Protocol::MySql;
  std::string user;
  std::string address;  // hosts and ports, as in the URL
  std::string database;
  std::map<std::string, std::string> options;
  std::optional<std::string> password;
  std::string password_file;
  std::string password_variable;  // of the environment

  // The file is read anew each time, so that a changed password needs no reload.
  std::optional<std::string> current_password() const;
  // Without the password.
  std::string url() const;
  bool operator==(const Endpoint&) const = default;
};

// Throws UsageError, which never repeats the URL.
Endpoint parse_url(const std::string& url);

struct HostPort {
  std::string host;   // an IPv6 address without its brackets
  uint16_t port = 0;  // 0 when absent

  bool operator==(const HostPort&) const = default;
};
HostPort parse_host_port(std::string_view text);

// A secret kept in a file, without the line end that editors add.
std::string read_secret(const std::string& path);

}  // namespace histkeeper
