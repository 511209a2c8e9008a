#include "query/logs/entries.h"

namespace histkeeper {

void read_entries(LineReader& lines, const std::function<bool(std::string_view)>& starts_entry,
                  const std::function<void(const LogEntry&)>& handle) {
  LogEntry entry;
  for (std::string line; lines.next(line);) {
    if (starts_entry(line)) {
      if (entry.line > 0) handle(entry);
      entry.line = lines.number();
      entry.text = line;
    } else if (!entry.is_cut) {
      entry.text.append("\n").append(line);
    }
    entry.is_cut = entry.text.size() >= LineReader::kLongestLine;
  }
  if (entry.line > 0) handle(entry);
}

void read_logged_sql(const LogEntry& entry, std::string_view sql, size_t line, ClientSession& session,
                     const StatementHandler& handle) {
  constexpr size_t kQuotedBytes = 200;
  if (entry.is_cut) {
    handle({.line = line, .text = {valid_utf8(sql.substr(0, kQuotedBytes))}, .refusal = "it is longer than 1 MB"});
    return;
  }
  read_script(sql, line, session, [&](ScriptStatement statement) {
    if (lower(statement.text.sql.substr(0, 4)) != "set ") handle(std::move(statement));
  });
}

std::string_view text_between(std::string_view text, std::string_view before, std::string_view after) {
  const size_t found = text.find(before);
  if (found == std::string_view::npos) return {};
  text.remove_prefix(found + before.size());
  return text.substr(0, text.find(after));
}

}  // namespace histkeeper
