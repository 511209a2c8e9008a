#include "base/endpoint.h"

#include <fmt/format.h>

#include "base/error.h"
#include "base/file.h"
#include "base/text.h"

namespace histkeeper {
namespace {

// Takes what follows `separator` off `text`.
std::string cut_after(std::string& text, char separator) {
  const size_t at = text.find(separator);
  if (at == std::string::npos) return "";
  std::string tail = text.substr(at + 1);
  text.erase(at);
  return tail;
}

void read_login(std::string& rest, Endpoint& endpoint) {
  // The last @ ends the login, so a password may hold one; an @ in the options does not.
  const size_t options = rest.find('?', rest.find('/'));
  const bool real_options = options != std::string::npos && rest.find('=', options) < rest.find('@', options);
  const size_t at = rest.rfind('@', real_options ? options : std::string::npos);
  if (at == std::string::npos) return;
  std::string user = rest.substr(0, at);
  rest.erase(0, at + 1);
  if (user.find(':') != std::string::npos) endpoint.password = percent_decode(cut_after(user, ':'));
  endpoint.user = percent_decode(user);
}

void check_mysql_options(const Endpoint& endpoint) {
  const Strings known = {"socket", "ssl-mode", "ssl-ca", "ssl-cert", "ssl-key"};
  const Strings modes = {"DISABLED", "PREFERRED", "REQUIRED", "VERIFY_IDENTITY"};
  for (const auto& [key, value] : endpoint.options) {
    if (!contains(known, key)) throw Error("unknown option " + in_quotes(key) + suggestion(key, known));
    if (key == "ssl-mode" && !contains(modes, upper(value)))
      throw Error("ssl-mode must be one of " + join(modes, ", "));
  }
}

Endpoint read_url(const std::string& url) {
  const size_t scheme_end = url.find("://");
  const std::string scheme = scheme_end == std::string::npos ? "" : lower(url.substr(0, scheme_end));
  if (!contains({"mysql", "mariadb", "postgresql", "postgres"}, scheme))
    throw Error("it must start with mysql:// or postgresql://");
  Endpoint endpoint{.protocol = scheme.starts_with('m') ? Protocol::MySql : Protocol::Postgres};
  std::string rest = url.substr(scheme_end + 3);
  read_login(rest, endpoint);
  for (std::string option : split(cut_after(rest, '?'), '&')) {
    const std::string value = percent_decode(cut_after(option, '='));
    if (option == "password") {
      endpoint.password = value;
    } else if (!option.empty()) {
      endpoint.options[percent_decode(option)] = value;
    }
  }
  endpoint.database = percent_decode(cut_after(rest, '/'));
  endpoint.address = rest;
  for (const std::string& host : split(rest, ',')) parse_host_port(host);
  if (endpoint.protocol == Protocol::MySql) check_mysql_options(endpoint);
  return endpoint;
}

}  // namespace

std::optional<std::string> Endpoint::current_password() const {
  if (!password_file.empty()) return read_secret(password_file);
  if (password_variable.empty()) return password;
  if (auto value = environment(password_variable)) return value;
  throw UsageError("the environment variable named by password_env is not set");
}

std::string Endpoint::url() const {
  const std::string query = join(options, "&", [](const auto& option) {
    return percent_encode(option.first) + "=" + percent_encode(option.second);
  });
  return fmt::format("{}://{}{}{}/{}{}{}", protocol == Protocol::MySql ? "mysql" : "postgresql", percent_encode(user),
                     user.empty() ? "" : "@", address, percent_encode(database), query.empty() ? "" : "?", query);
}

Endpoint parse_url(const std::string& url) {
  try {
    return read_url(std::string(trim(url)));
  } catch (const Error& error) {
    throw UsageError(fmt::format("bad server URL: {}", error.what()));
  }
}

HostPort parse_host_port(std::string_view text) {
  const size_t bracket = text.starts_with('[') ? text.find(']') : 0;
  if (bracket == std::string_view::npos) throw UsageError("an IPv6 address lacks its closing bracket");
  const size_t colon = text.find(':', bracket);
  HostPort result{.host = percent_decode(bracket > 0 ? text.substr(1, bracket - 1) : text.substr(0, colon))};
  if (colon != std::string_view::npos) {
    result.port = parse_number<uint16_t>(text.substr(colon + 1)).value_or(0);
    if (result.port == 0) throw UsageError("the port must be a number from 1 to 65535");
  }
  return result;
}

std::string read_secret(const std::string& path) {
  std::string secret = read_text_file(path, 4096);
  while (secret.ends_with('\n')) secret.pop_back();
  if (secret.find('\n') != std::string::npos)
    throw UsageError(path + " has several lines; it must hold the secret alone");
  return secret;
}

}  // namespace histkeeper
