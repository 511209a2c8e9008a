// The tests' own way to the servers. It shares no code with histkeeper's, which it judges.
#pragma once

#include <memory>
#include <optional>

#include "base/error.h"
#include "base/interface.h"
#include "base/text.h"

namespace histkeeper::test {

// NULL reads as "" or 0.
struct Record {
  std::vector<std::optional<std::string>> cells;

  std::string text(size_t column) const { return cells.at(column).value_or(""); }
  double number(size_t column) const { return cells.at(column) ? std::stod(text(column)) : 0; }
};
using Records = std::vector<Record>;

// The connection cannot be used again.
class ClientLost : public Error {
 public:
  using Error::Error;
};

class Client : public Interface {
 public:
  // Returns the rows of the last result. Throws Error with the server's message.
  virtual Records query(const std::string& sql) = 0;
  virtual std::string literal(const std::string& text) = 0;
  virtual std::string identifier(const std::string& name) = 0;
};

struct Account {
  std::string user = "admin";
  std::string password = "admin";
};

// Both go to loopback.
std::unique_ptr<Client> connect_with_pqxx(int port, const std::string& database, const Account& account);
std::unique_ptr<Client> connect_with_connector_c(int port, const Account& account);

}  // namespace histkeeper::test
