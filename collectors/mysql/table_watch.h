// Finds out who has a table open, be it by name, through a view or a routine, or under LOCK TABLES.
#pragma once

#include <map>

#include "collectors/mysql_common/connection.h"
#include "collectors/statistics.h"

namespace histkeeper {

// The tables of performance_schema that tell who has a table open.
inline constexpr std::array kTablesOfTableUsers{"table_handles", "threads"};

class TableWatch {
 public:
  TableWatch(MySqlConnection& connection, TableName table) : connection_(connection), table_(std::move(table)) {}

  // Whether nobody has it open at this moment.
  bool is_free();
  // Looks several times within about 100 ms. Returns whether every statement that was seen has soon ended.
  bool stays_calm();
  // For a change that no lock protects, after `stays_calm`. If a long statement has just ended on the server, the calm
  // may be only a pause between two reports. This then watches on, until the calm has lasted for two seconds.
  bool is_calm_more_than_a_pause();

  // The rest is about the statements that kept the last `stays_calm` from being true.

  // Whether they are all likely to end within the stall.
  bool should_end_within(const Stall& stall) const;
  // "a long statement is using the table (connection 12 of the user report, for 15s)"
  std::string describe_users() const;

 private:
  struct User {
    std::string connection;
    std::string account;
    double seconds = 0;
    int looks = 1;  // in a row that have found it
  };
  // By a text that differs from one statement of a connection to the next.
  using Users = std::map<std::string, User>;

  int64_t open_handles();
  Users find_users(int64_t handles);

  MySqlConnection& connection_;
  TableName table_;
  Users lasting_;
  bool are_users_exact_ = false;  // otherwise they are all statements that are running
};

}  // namespace histkeeper
