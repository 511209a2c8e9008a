#include "query/logs/workload_file.h"

#include <fmt/format.h>

#include <algorithm>

#include "base/error.h"
#include "base/file.h"
#include "query/logs/mysql_logs.h"
#include "query/logs/postgres_logs.h"

namespace histkeeper {
namespace {

// A rotated log may start inside an entry.
constexpr size_t kTellingBytes = 2 * LineReader::kLongestLine;
constexpr size_t kLargestScript = size_t{64} << 20U;

[[noreturn]] void refuse_format(std::string_view what) {
  throw UsageError(fmt::format(
      "its format is unknown{}; known are SQL scripts, slow and general logs, and PostgreSQL's stderr, csvlog and "
      "jsonlog in English, each also as gzip",
      what));
}

void refuse_containers(std::string_view head) {
  for (const auto& [magic, name] : {std::pair("PK\x03\x04", "a zip archive"),
                                    {"\x28\xB5\x2F\xFD", "zstd"},
                                    {"\xFD"
                                     "7zXZ",
                                     "xz"},
                                    {"BZh", "bzip2"},
                                    {"\xFE"
                                     "bin",
                                     "a binary log"},
                                    {"PGDMP", "an archive of pg_dump"}}) {
    if (head.starts_with(magic)) refuse_format(fmt::format(" (it looks like {})", name));
  }
}

bool is_utf16(std::string_view head) {
  return head.starts_with("\xFF\xFE") || head.starts_with("\xFE\xFF") ||
         (head.size() > 1 && (head[0] == 0) != (head[1] == 0));
}

std::string_view whole(LineReader& lines) {
  const std::string_view text = lines.peek(kLargestScript + 1);
  if (text.size() > kLargestScript)
    throw UsageError("it is no log that histkeeper knows, and a script may have at most 64 MB");
  return text;
}

std::optional<LogFormat> log_format_of(std::string_view head) {
  for (const std::string& line : split(head, '\n')) {
    for (const LogFormat& format :
         {slow_log_format(), general_log_format(), json_log_format(), csv_log_format(), stderr_log_format()}) {
      if (format.is_its_line(line)) return format;
    }
  }
  return std::nullopt;
}

bool looks_like_sql(const ScriptStatement& statement) {
  const std::string start = lower(statement.text.sql.substr(0, 8));
  return statement.refusal.empty() ||
         std::ranges::any_of(
             Strings{"select", "with", "(", "insert", "update", "delete", "replace", "create", "alter", "drop", "set",
                     "explain", "call", "execute", "prepare", "begin", "show", "analyze", "\\"},
             [&](const std::string& verb) { return start.starts_with(verb); });
}

std::vector<ScriptStatement> read_whole_script(std::string_view bytes, const Dialect& dialect) {
  std::string text = replace_all(bytes, "\r\n", "\n");
  if (text.find('\n') == std::string::npos) std::ranges::replace(text, '\r', '\n');
  while (text.starts_with("\uFEFF")) text.erase(0, 3);
  std::vector<ScriptStatement> statements = read_script(text, dialect);
  if (!statements.empty() && std::ranges::none_of(statements, looks_like_sql)) refuse_format("");
  return statements;
}

}  // namespace

ShapeRanking::Ranked read_workload_file(ByteSource source, const Dialect& dialect, size_t top) {
  LineReader lines(std::move(source));
  refuse_containers(lines.peek(kTellingBytes));
  if (is_utf16(lines.peek(2))) lines = LineReader(text_source(decode_text(whole(lines))));
  const auto format = log_format_of(lines.peek(kTellingBytes));
  if (!format) return {read_whole_script(whole(lines), dialect)};
  if (format->is_postgres == dialect.backticks)
    throw UsageError(fmt::format("it is {}, and the server is of another kind", format->name));
  ShapeRanking ranking(dialect);
  format->read(lines, dialect, [&](ScriptStatement call) { ranking.add(std::move(call)); });
  return ranking.top(top);
}

}  // namespace histkeeper
