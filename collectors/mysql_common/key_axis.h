// Arithmetic on the values of a key column, so that a range of keys can be cut without reading it.
#pragma once

#include <optional>
#include <string>

#include "stats/table.h"

namespace histkeeper {

bool can_cut_key(const Column& column);

// A value `fraction` of the way from `low` to `high`. For text it is a guess, which the collation may put elsewhere.
std::optional<std::string> key_between(const Column& column, const std::string& low, const std::string& high,
                                       double fraction);

}  // namespace histkeeper
