// Orders text as the server does.
#pragma once

#include <array>
#include <map>
#include <optional>

#include "collectors/mysql_common/connection.h"

namespace histkeeper {

class Collations {
 public:
  explicit Collations(MySqlConnection& connection) : connection_(connection) {}

  Ranks rank(const Column& column, const ValueViews& values);

 private:
  // A collation's order of printable ASCII, where it weighs each such character by itself.
  struct AsciiOrder {
    std::array<char, 128> rank{};
    bool ignores_trailing_spaces = false;
  };

  std::string collated(const Column& column, const std::string& expression) const;
  std::optional<AsciiOrder> learn_ascii_order(const Column& column);
  Ranks rank_on_server(const Column& column, const Strings& values);

  MySqlConnection& connection_;
  std::map<std::string, std::optional<AsciiOrder>> ascii_orders_;
};

}  // namespace histkeeper
