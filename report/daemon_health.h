// What keeps the store from telling the truth. These problems cannot be read from the store itself.
#pragma once

#include "store/store.h"

namespace histkeeper {

constexpr const char* kKeptOut =
    "a command of histkeeper's has kept the daemon from polling this server; see whether that command is suspended";

// Why the store may not be taking any news; nothing if it is.
Obstacle store_problem(const Store& store);

}  // namespace histkeeper
