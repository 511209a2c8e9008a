#include "collectors/mysql_common/plan_format.h"

namespace histkeeper {

std::string without_markers(const std::string& condition) {
  return replace_all(replace_all(condition, "<cache>(", "("), "trigcond(", "(");
}

std::string column_sql(std::string_view alias, std::string_view column) {
  const auto quoted = [](std::string_view name) {
    const bool is_plain = lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz_") == std::string::npos;
    return is_plain ? std::string(name) : "`" + replace_all(name, "`", "``") + "`";
  };
  return quoted(alias) + "." + quoted(column);
}

}  // namespace histkeeper
