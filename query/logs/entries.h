// What the readers of the servers' logs share.
#pragma once

#include <utility>

#include "base/lines.h"
#include "query/sql/script.h"

namespace histkeeper {

struct LogEntry {
  size_t line = 0;   // its first
  std::string text;  // its lines, with line ends between them
  bool is_cut = false;
};

// Each entry runs from a line that starts one to the next such line.
void read_entries(LineReader& lines, const std::function<bool(std::string_view)>& starts_entry,
                  const std::function<void(const LogEntry&)>& handle);

// Reads the SQL that an entry holds. A log has a SET for every other statement, so none is reported.
void read_logged_sql(const LogEntry& entry, std::string_view sql, size_t line, ClientSession& session,
                     const StatementHandler& handle);

// The clients in a log that were active lately.
template <class Client>
class LoggedClients {
 public:
  explicit LoggedClients(const Dialect& dialect) : dialect_(dialect) {}

  Client& operator[](const std::string& id) {
    constexpr size_t kGeneration = 5000;
    if (const auto found = recent_.find(id); found != recent_.end()) return found->second;
    auto known = older_.extract(id);
    if (recent_.size() == kGeneration) older_ = std::exchange(recent_, {});
    return known ? recent_.insert(std::move(known)).position->second : recent_.try_emplace(id, dialect_).first->second;
  }
  void forget(const std::string& id) {
    recent_.erase(id);
    older_.erase(id);
  }

 private:
  Dialect dialect_;
  std::map<std::string, Client> recent_;
  std::map<std::string, Client> older_;
};

// What stands between the first `before` and the next `after`, or the end; empty without `before`.
std::string_view text_between(std::string_view text, std::string_view before, std::string_view after);

struct LogFormat {
  const char* name;
  bool is_postgres;
  // Whether no other kind of file has such a line.
  bool (*is_its_line)(std::string_view line);
  void (*read)(LineReader& lines, const Dialect& dialect, const StatementHandler& handle);
};

}  // namespace histkeeper
