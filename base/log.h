// One line per event on standard error, from any thread. Control characters are spelled out, so a name from a
// server cannot forge a line. Under journald each line carries its priority.
#pragma once

#include <cstdint>
#include <string_view>

namespace histkeeper {

enum class LogLevel : uint8_t { Debug, Info, Warning, Error };

void set_log_level(LogLevel level);
void log(LogLevel level, std::string_view message);

}  // namespace histkeeper
