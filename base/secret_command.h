#pragma once

#include <string>

namespace histkeeper {

// Runs a shell command, and returns its output without the line end. Throws Error if it fails, prints nothing or takes
// too long. The error quotes neither the command nor anything that it printed, since both may hold secrets.
std::string secret_from_command(const std::string& command);

}  // namespace histkeeper
