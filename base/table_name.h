#pragma once

#include <string>

namespace histkeeper {

struct TableName {
  std::string schema;
  std::string table;

  std::string text() const { return schema + "." + table; }
  auto operator<=>(const TableName&) const = default;
};

}  // namespace histkeeper
