#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>

namespace histkeeper {

// Where a server is and how to log in. Only `password` is secret.
struct Endpoint {
  std::string scheme;
  std::string user;
  std::string address;  // hosts and ports, as in the URL
  std::string database;
  std::map<std::string, std::string> options;
  std::optional<std::string> password;
  std::string password_file;
  std::string password_variable;  // of the environment

  std::string password_command;  // for the shell

  // The file is read, or the command run, anew each time, so that a changed password needs no reload.
  std::optional<std::string> current_password() const;
  // The URL leaves out the password.
  std::string url() const;
  bool operator==(const Endpoint&) const = default;
};

// The scheme is in lower case, and empty if the URL has none.
std::string url_scheme(std::string_view url);
// Takes a URL apart, whatever its scheme. Throws Error, which never repeats the URL.
Endpoint parse_url(const std::string& url);

struct HostPort {
  std::string host;   // an IPv6 address without its brackets
  uint16_t port = 0;  // 0 when absent

  // The same for each way of writing this host, or of saying that it is the local one.
  HostPort canonical(uint16_t default_port) const;
  bool is_loopback() const;
  // The host and port as a URL writes them.
  std::string text() const;
  bool operator==(const HostPort&) const = default;
};
HostPort parse_host_port(std::string_view text);

// Whether both lead to one port of one machine. Names that differ are looked up, which may take a while.
bool is_same_address(const HostPort& a, const HostPort& b);

// A secret kept in a file, without the line end that editors add.
std::string read_secret(const std::string& path);

}  // namespace histkeeper
