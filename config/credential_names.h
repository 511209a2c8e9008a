#pragma once

#include <string_view>

namespace histkeeper {

// Whether a column's name marks it as holding credentials. It goes by the name's words, however they are joined, so
// that `apiKey` counts and `secretary` does not. docs/schema.md lists the rules.
bool is_credential_name(std::string_view column);

}  // namespace histkeeper
