#include "query/logs/mysql_logs.h"

#include <algorithm>

namespace histkeeper {
namespace {

constexpr std::string_view kQueryTime = "# Query_time: ";

// A server writes three lines whenever it opens a log.
bool starts_banner(std::string_view line) { return line.ends_with("started with:"); }

bool tells_query_time(std::string_view line) { return line.starts_with(kQueryTime); }

class SlowLogReader {
 public:
  SlowLogReader(const Dialect& dialect, const StatementHandler& handle) : dialect_(dialect), handle_(handle) {}

  static bool starts_entry(std::string_view line) {
    return line.starts_with("# Time: ") || line.starts_with("# User@Host: ") || tells_query_time(line) ||
           starts_banner(line);
  }

  // The lines before the query's time are entries of their own. MariaDB gives the schema for each statement, and MySQL
  // only when it changes, without quotes.
  void take(const LogEntry& entry) {
    std::string_view rest = entry.text;
    if (rest.starts_with("# User@Host: ") && rest.find("  Schema: ") != std::string_view::npos)
      schema_ = text_between(text_between(rest, "  Schema: ", "\n"), "", "  ");
    if (!tells_query_time(rest)) return;
    const double seconds = parse_number<double>(text_between(rest, kQueryTime, " ")).value_or(0);
    size_t line = entry.line;
    for (; rest.starts_with('#') || rest.starts_with("use ") || rest.starts_with("SET timestamp="); ++line) {
      const std::string_view first = rest.substr(0, rest.find('\n'));
      if (first.starts_with("use ")) choose_schema(first.substr(4, first.rfind(';') - 4));
      rest.remove_prefix(std::min(first.size() + 1, rest.size()));
    }
    // The log does not show all that each client has set.
    ClientSession session(dialect_);
    session.use(valid_utf8(schema_));
    read_logged_sql(entry, rest, line, session, [&](ScriptStatement statement) {
      statement.seconds = seconds;
      handle_(std::move(statement));
    });
  }

 private:
  void choose_schema(std::string_view name) {
    const bool is_quoted = name.size() > 1 && name.starts_with('`') && name.ends_with('`');
    schema_ = is_quoted ? replace_all(name.substr(1, name.size() - 2), "``", "`") : name;
  }

  const Dialect& dialect_;
  const StatementHandler& handle_;
  std::string schema_;
};

struct Command {
  std::string_view client;
  std::string_view name;
  std::string_view argument;
};

// A time, which MariaDB leaves out within a second; a tab; the client's number and the command; a tab; the argument.
std::optional<Command> command_in(std::string_view text) {
  constexpr size_t kLongestHead = 80;
  constexpr std::string_view kDigits = "0123456789";
  const size_t time_end = text.substr(0, kLongestHead).find_first_not_of("0123456789-+:.TZ ");
  if (time_end == std::string_view::npos || text[time_end] != '\t' || (time_end == 0 && !text.starts_with("\t\t")))
    return std::nullopt;
  const size_t id = text.find_first_not_of("\t ", time_end);
  const size_t space = text.find_first_not_of(kDigits, id);
  if (space == std::string_view::npos || space == id || text[space] != ' ') return std::nullopt;
  const size_t tab = text.substr(0, kLongestHead).find('\t', space);
  if (tab == std::string_view::npos || std::isupper(static_cast<unsigned char>(text[space + 1])) == 0)
    return std::nullopt;
  return Command{text.substr(id, space - id), text.substr(space + 1, tab - space - 1), text.substr(tab + 1)};
}

bool is_command(std::string_view line) {
  const auto command = command_in(line);
  return command && contains({"Query", "Connect", "Prepare", "Execute", "Quit", "Init DB"}, command->name);
}

class GeneralLogReader {
 public:
  GeneralLogReader(const Dialect& dialect, const StatementHandler& handle)
      : clients_(dialect), dialect_(dialect), handle_(handle) {}

  void take(const LogEntry& entry) {
    const auto command = command_in(entry.text);
    if (!command) return;
    const auto [id, name, argument] = *command;
    if (name == "Quit" || name == "Connect") clients_.forget(std::string(id));
    if (name == "Quit") return;
    ClientSession& session = clients_[std::string(id)];
    if (name == "Connect") session.use(valid_utf8(text_between(argument, " on ", " using ")));
    if (name == "Init DB") session.use(valid_utf8(argument));
    if (name == "Prepare" && !entry.is_cut) remember_prepared(as_utf8_sql(argument, dialect_));
    // PREPARE and EXECUTE are logged a second time, as commands.
    const std::string verb = lower(argument.substr(0, 8));
    if (name == "Query" && verb != "prepare " && verb != "execute ")
      read_logged_sql(entry, argument, entry.line, session, handle_);
    if (name == "Execute")
      read_logged_sql(entry, argument, entry.line, session, [&](ScriptStatement call) { take_call(std::move(call)); });
  }

 private:
  void remember_prepared(const std::string& text) {
    constexpr size_t kMostBytes = size_t{16} << 20U;
    if (text.find('?') == std::string::npos || contains(prepared_, text)) return;
    prepared_bytes_ += text.size();
    if (prepared_bytes_ > kMostBytes || prepared_.size() == kMostPreparedTexts) {
      prepared_.clear();
      prepared_bytes_ = text.size();
    }
    prepared_.push_back(text);
  }

  void take_call(ScriptStatement call) {
    for (const std::string& text : prepared_) {
      if (!call.refusal.empty() || !call.text.sql.starts_with(trim(std::string_view(text).substr(0, text.find('?')))))
        continue;
      if (auto bound = as_call_of(text, call.text.sql, dialect_)) {
        call.text = std::move(*bound);
        break;
      }
    }
    handle_(std::move(call));
  }

  static constexpr size_t kMostPreparedTexts = 2000;

  LoggedClients<ClientSession> clients_;
  const Dialect& dialect_;
  const StatementHandler& handle_;
  Strings prepared_;
  size_t prepared_bytes_ = 0;
};

void read_slow_log(LineReader& lines, const Dialect& dialect, const StatementHandler& handle) {
  SlowLogReader reader(dialect, handle);
  read_entries(lines, SlowLogReader::starts_entry, [&](const LogEntry& entry) { reader.take(entry); });
}

void read_general_log(LineReader& lines, const Dialect& dialect, const StatementHandler& handle) {
  GeneralLogReader reader(dialect, handle);
  read_entries(
      lines, [](std::string_view line) { return command_in(line) || starts_banner(line); },
      [&](const LogEntry& entry) { reader.take(entry); });
}

}  // namespace

LogFormat slow_log_format() { return {"a slow query log of MySQL or MariaDB", false, tells_query_time, read_slow_log}; }

LogFormat general_log_format() { return {"a general log of MySQL or MariaDB", false, is_command, read_general_log}; }

}  // namespace histkeeper
