#include "base/log.h"

#include <spdlog/logger.h>
#include <spdlog/pattern_formatter.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>

#include "base/file.h"
#include "base/text.h"

namespace histkeeper {
namespace {

struct Severity {
  spdlog::level::level_enum level;
  int syslog_priority;
};

Severity severity(LogLevel level) {
  constexpr std::array<Severity, 4> kSeverities{
      {{spdlog::level::debug, 7}, {spdlog::level::info, 6}, {spdlog::level::warn, 4}, {spdlog::level::err, 3}}};
  return kSeverities.at(static_cast<size_t>(level));
}

bool writes_to_journal() {
  static const bool kJournal = [] {
    struct stat status{};
    return fstat(STDERR_FILENO, &status) == 0 &&
           environment("JOURNAL_STREAM") == fmt::format("{}:{}", status.st_dev, status.st_ino);
  }();
  return kJournal;
}

spdlog::logger& logger() {
  static spdlog::logger instance = [] {
    spdlog::logger created("histkeeper", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    created.set_pattern(writes_to_journal() ? "%v" : "%Y-%m-%dT%H:%M:%S.%eZ %l %v", spdlog::pattern_time_type::utc);
    return created;
  }();
  return instance;
}

}  // namespace

void set_log_level(LogLevel level) { logger().set_level(severity(level).level); }

void log(LogLevel level, std::string_view message) {
  const auto [spdlog_level, priority] = severity(level);
  logger().log(spdlog_level, (writes_to_journal() ? fmt::format("<{}>", priority) : "") + printable(message));
}

}  // namespace histkeeper
