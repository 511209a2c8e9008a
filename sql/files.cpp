#include "sql/files.h"

#include <map>
#include <string>

#include "base/error.h"

namespace histkeeper {

std::optional<std::string_view> find_sql_file(std::string_view path) {
  static const std::map<std::string_view, std::string_view> kFiles = {
#include "sql_files.inc"
  };
  const auto found = kFiles.find(path);
  if (found == kFiles.end()) return std::nullopt;
  return found->second;
}

std::string_view sql_file(std::string_view path) {
  if (const auto text = find_sql_file(path)) return *text;
  throw Error("this build lacks sql/" + std::string(path));
}

}  // namespace histkeeper
