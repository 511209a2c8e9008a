// Every failure in histkeeper is an exception derived from Error. Its text is shown to people as it is,
// so it names the cause and never holds a password.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>

namespace histkeeper {

class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Bad arguments, configuration or input files: exit code 2.
class UsageError : public Error {
 public:
  using Error::Error;
};

// Why something cannot be done, for people; nothing if it can.
using Obstacle = std::optional<std::string>;

}  // namespace histkeeper
