#pragma once

#include <optional>
#include <string_view>

namespace histkeeper {

// A file of this folder, by its path such as "store/1.sql", as it was when the program was built.
std::optional<std::string_view> find_sql_file(std::string_view path);
// For files that must exist.
std::string_view sql_file(std::string_view path);

}  // namespace histkeeper
