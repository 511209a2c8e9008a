#include "query/logs/postgres_logs.h"

#include <algorithm>

#include "base/error.h"
#include "base/json.h"

namespace histkeeper {
namespace {

// What all three formats tell of a message.
struct LogRecord {
  LogEntry entry;  // without its text
  std::string process;
  std::string user;
  std::string database;
  std::string message;
  std::string detail;
};

class RecordReader {
 public:
  RecordReader(const Dialect& dialect, const StatementHandler& handle)
      : clients_(dialect), dialect_(dialect), handle_(handle) {}

  // "[duration: 1.5 ms  ]statement: ...", or "execute name: ..." in its place.
  void take(const LogRecord& record) {
    std::string_view message = record.message;
    if (message.starts_with("disconnection: ") || message.starts_with("connection authorized: "))
      clients_.forget(record.process);
    double seconds = 0;
    if (message.starts_with("duration: ") && message.find(" ms  ") != std::string_view::npos) {
      seconds = parse_number<double>(text_between(message, " ", " ")).value_or(0) / 1000;
      message.remove_prefix(message.find(" ms  ") + 5);
    }
    const size_t colon = message.find(": ");
    if (colon == std::string_view::npos || (!message.starts_with("statement: ") && !message.starts_with("execute ")))
      return;
    ClientSession& session = clients_[record.process];
    if (record.detail.starts_with("prepare: "))
      read_logged_sql(record.entry, std::string_view(record.detail).substr(9), record.entry.line, session,
                      [](const ScriptStatement& /*other*/) {});
    read_logged_sql(record.entry, message.substr(colon + 2), record.entry.line, session,
                    [&](ScriptStatement statement) {
                      if (statement.refusal.empty() && message.starts_with("execute "))
                        bind(statement, record.detail, message.starts_with("execute <unnamed>"));
                      statement.seconds = seconds;
                      statement.user = record.user;
                      statement.database = record.database;
                      handle_(std::move(statement));
                    });
  }

  void skip(const LogEntry& entry) const {
    handle_({.line = entry.line, .refusal = entry.is_cut ? "it is longer than 1 MB" : "the entry is damaged"});
  }

 private:
  // "parameters: $1 = '5', $2 = NULL". An unnamed statement is planned for its values, as if they stood in its text.
  void bind(ScriptStatement& statement, const std::string& logged, bool is_unnamed) const {
    const std::string detail = as_utf8_sql(logged, dialect_);
    const Lexemes words = lex(detail, dialect_);
    for (size_t i = 0; i + 2 < words.size(); ++i) {
      const Lexeme& value = words[i + 2];
      if (words[i].kind != Lexeme::Kind::Parameter || !words[i + 1].is("=") ||
          (value.kind != Lexeme::Kind::Text && !value.is("null")))
        continue;
      statement.text.parameters.push_back(source_of({&value, 1}, detail));
    }
    if (statement.text.lacks_values(dialect_)) {
      statement.refusal = "the log lacks its parameters; see log_parameter_max_length";
    } else if (is_unnamed) {
      statement.text = {statement.text.inlined(dialect_)};
    }
  }

  LoggedClients<ClientSession> clients_;
  const Dialect& dialect_;
  const StatementHandler& handle_;
};

constexpr std::string_view kLogSeverity = "LOG:  ";
constexpr std::string_view kDetailLabel = "DETAIL:  ";

bool is_stderr_line(std::string_view line) {
  const size_t severity = line.find(kLogSeverity);
  return severity != std::string_view::npos &&
         line.substr(0, severity).find_first_of("'\"#") == std::string_view::npos && !line.starts_with("--");
}

// log_line_prefix is free, so this knows the usual ways to name the process, the user and the database.
void read_prefix(std::string_view prefix, LogRecord& record) {
  record.process = text_between(prefix, "[", "]");
  for (const std::string& word : split(replace_all(replace_all(prefix, ",", " "), ":", " "), ' ')) {
    const size_t at = word.find('@');
    if (at != std::string::npos) record.user = word.substr(0, at);
    if (at != std::string::npos) record.database = word.substr(at + 1);
    if (word.starts_with("user=")) record.user = word.substr(5);
    if (word.starts_with("db=")) record.database = word.substr(3);
  }
}

void read_stderr_log(LineReader& lines, const Dialect& dialect, const StatementHandler& handle) {
  constexpr size_t kStateLength = 7;
  RecordReader reader(dialect, handle);
  LogRecord record;
  read_entries(
      lines, [](std::string_view line) { return !line.starts_with('\t'); },
      [&](const LogEntry& entry) {
        const size_t severity = entry.text.find(kLogSeverity);
        const size_t detail = entry.text.find(kDetailLabel);
        if (detail < severity) {
          record.detail = replace_all(entry.text.substr(detail + kDetailLabel.size()), "\n\t", "\n");
          record.entry.is_cut = record.entry.is_cut || entry.is_cut;
        }
        reader.take(std::exchange(record, {}));
        if (severity >= detail) return;
        record.entry = {entry.line, "", entry.is_cut};
        read_prefix(std::string_view(entry.text).substr(0, severity), record);
        record.message = replace_all(entry.text.substr(severity + kLogSeverity.size()), "\n\t", "\n");
        if (record.message.starts_with("00000: ")) record.message.erase(0, kStateLength);
      });
  reader.take(record);
}

// "2026-01-31 12:00:00.000 UTC,"
bool starts_csv_record(std::string_view line) {
  constexpr std::string_view kForm = "0000-00-00 00:00:00.000 ";
  constexpr size_t kLongestZone = 7;
  const auto fits = [](char form, char c) { return form == '0' ? c >= '0' && c <= '9' : form == c; };
  return line.size() > kForm.size() && std::ranges::equal(kForm, line.substr(0, kForm.size()), fits) &&
         line.find(',') < std::min(kForm.size() + kLongestZone, line.find(' ', kForm.size()));
}

Strings csv_fields(std::string_view record) {
  Strings fields(1);
  bool is_quoted = false;
  for (size_t i = 0; i < record.size(); ++i) {
    if (record[i] == '"' && !(is_quoted && record.substr(i + 1).starts_with('"'))) {
      is_quoted = !is_quoted;
    } else if (record[i] == ',' && !is_quoted) {
      fields.emplace_back();
    } else {
      fields.back() += record[i];
      if (record[i] == '"') ++i;
    }
  }
  return fields;
}

void read_csv_log(LineReader& lines, const Dialect& dialect, const StatementHandler& handle) {
  enum Field : uint8_t { User = 1, Database, Process, Message = 13, Detail };
  RecordReader reader(dialect, handle);
  read_entries(lines, starts_csv_record, [&](const LogEntry& entry) {
    const Strings fields = csv_fields(entry.text);
    fields.size() > Detail ? reader.take({{entry.line, "", entry.is_cut},
                                          fields[Process],
                                          fields[User],
                                          fields[Database],
                                          fields[Message],
                                          fields[Detail]})
                           : reader.skip(entry);
  });
}

bool is_json_line(std::string_view line) {
  return line.starts_with("{\"timestamp\":") && line.find("\"error_severity\":") != std::string_view::npos;
}

std::optional<LogRecord> json_record(const LogEntry& entry) {
  try {
    const Json json = Json::parse(as_utf8_sql(entry.text, {}));
    return LogRecord{{entry.line},           json.text_at("pid"),     json.text_at("user"),
                     json.text_at("dbname"), json.text_at("message"), json.text_at("detail")};
  } catch (const Error&) {
    return std::nullopt;
  }
}

void read_json_log(LineReader& lines, const Dialect& dialect, const StatementHandler& handle) {
  RecordReader reader(dialect, handle);
  read_entries(
      lines, [](std::string_view line) { return !line.empty(); },
      [&](const LogEntry& entry) {
        const auto record = json_record(entry);
        record ? reader.take(*record) : reader.skip(entry);
      });
}

}  // namespace

LogFormat stderr_log_format() { return {"a log of PostgreSQL", true, is_stderr_line, read_stderr_log}; }

LogFormat csv_log_format() { return {"a csvlog of PostgreSQL", true, starts_csv_record, read_csv_log}; }

LogFormat json_log_format() { return {"a jsonlog of PostgreSQL", true, is_json_line, read_json_log}; }

}  // namespace histkeeper
