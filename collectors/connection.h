// One connection to a database server, used by one thread. Every statement has a time limit on the server and a
// deadline here. A stop request cancels the running statement on the server.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "base/endpoint.h"
#include "base/remark.h"
#include "base/stop.h"
#include "stats/construction/sample.h"
#include "stats/table.h"

namespace histkeeper {

class ServerError : public Error {
 public:
  enum class Kind : uint8_t {
    Statement,  // any other refusal
    Denied,
    Missing,  // a table, column, schema or routine
    Busy,     // we gave way to another client
    Timeout,  // the server ended the statement
    Lost,     // the connection cannot be used again
    Stopped,  // likewise, at our own request
  };

  ServerError(Kind kind, const std::string& message) : Error(message), kind_(kind) {}
  Kind kind() const { return kind_; }
  bool ends_connection() const { return kind_ == Kind::Lost || kind_ == Kind::Stopped; }

 private:
  Kind kind_;
};

// Any error that did not come from a server counts as Statement.
ServerError::Kind kind_of(const Error& error);
inline bool ends_connection(const Error& error) { return ServerError(kind_of(error), "").ends_connection(); }

// The error to throw when a catalog query has found no row for a table.
ServerError missing_table();

// An error from work on a table with these columns. It is taken to quote their values, unless it is of a kind that
// only names locks, limits or rights.
Remark error_remark(const Error& error, Strings columns);
// The same for a place that keeps no values at all.
std::string error_without_values(const Error& error);

// A configured server that may replicate from the one that is being connected to.
struct PossibleReplica {
  std::string name;
  Endpoint endpoint;
  bool is_replica = false;  // otherwise it has not been polled yet
};

struct ServerOptions {
  Endpoint endpoint;
  Strings schemas;  // of a MySQL or MariaDB server; empty for all
  std::string stats_schema = "histkeeper";
  std::string lead_name;  // of a daemon: what it will pass to Role::try_lead
  bool writable_replica = false;
  bool session_pooler = false;
  bool row_events = false;
  Duration query_timeout = std::chrono::seconds(30);
  Duration analyze_timeout = std::chrono::minutes(10);
  // The server ends a connection that is silent for this long, which frees the locks of a hung daemon.
  Duration idle_timeout = std::chrono::minutes(10);
  std::function<std::vector<PossibleReplica>()> possible_replicas = [] { return std::vector<PossibleReplica>{}; };
};

// If histkeeper or the network dies while it holds a lock or has a transaction open, the server is to free that within
// 15 s. So it ends such a connection after this much silence, which leaves 10 s for the statement before.
constexpr Duration kLongestSilenceWhileHolding = std::chrono::seconds(4);
// Likewise when the server cannot send, or receives only part of a statement.
constexpr Duration kLongestStalledTransfer = std::chrono::seconds(10);

// Ends each write that a binary log may carry, so that its readers can tell whose it is. Change-capture tools skip a
// write by its first word, and would try to parse one that starts with a comment.
constexpr const char* kSignature = " /* histkeeper */";

// Valid only during the call that receives it.
using Fields = std::span<const std::optional<std::string_view>>;
using RowHandler = std::function<void(Fields)>;

// NULL reads as "", 0 or false.
struct Row {
  Cells cells;

  std::string text(size_t column) const { return cells.at(column).value_or(""); }
  double number(size_t column) const { return parse_number<double>(text(column)).value_or(0); }
  int64_t integer(size_t column) const { return parse_number<int64_t>(text(column)).value_or(0); }
  bool flag(size_t column) const { return contains({"1", "t", "ON"}, text(column)); }
};
using Rows = std::vector<Row>;

class Connection {
 public:
  Connection(ServerOptions options, const Stop& stop) : options_(std::move(options)), stop_(stop) {}
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  virtual ~Connection() = default;

  const ServerOptions& options() const { return options_; }

  virtual std::string literal(std::string_view text) const = 0;
  virtual std::string identifier(std::string_view name) const = 0;
  std::string qualified(const TableName& name) const { return identifier(name.schema) + "." + identifier(name.table); }
  std::string literals(const Strings& texts) const;
  std::string identifiers(const Strings& names) const;

  void stream(const std::string& sql, const RowHandler& handle);
  // For a person's statement, which is not marked as histkeeper's own. The caller has given the server that limit.
  void run_verbatim(const std::string& sql, Duration limit, const RowHandler& handle);
  Rows query_verbatim(const std::string& sql, Duration limit);
  Rows query(const std::string& sql);
  // For a query that comes again and again with the same text, and costs more to plan than to run.
  virtual Rows query_often(const std::string& sql) { return query(sql); }
  // The first row; throws if there is none.
  Row query_row(const std::string& sql);
  // For a statement that holds a lock on `table`: it is cancelled, with a Busy error, as soon as another client waits
  // behind it. A long one gets `analyze_timeout`. One of a moment is cancelled if it is itself found waiting.
  enum class Length : uint8_t { Moment, Brief, Long };
  void stream_giving_way(const std::string& sql, const TableName& table, Length length, const RowHandler& handle);
  // Runs a long statement in the same way, and returns its rows.
  Rows query_giving_way(const std::string& sql, const TableName& table);
  // Likewise for all statements of `work`, which may hold any of the tables, or with none named any table at all.
  // The first look for waiting clients comes after `patience`, or as usual.
  void giving_way(std::vector<TableName> tables, Length length, const std::function<void()>& work,
                  Duration patience = {});
  // Keeps the second connection, once `work` has needed it, until `work` ends.
  void keeping_helper(const std::function<void()>& work);
  // Tells the server how soon to end this connection if it falls silent, where a transaction alone does not.
  virtual void set_holding(bool /*holds_locks*/) {}
  bool is_usable() const { return !abandoned_ && !stop_.requested(); }
  // Has an idle connection to the same server look for waiting clients, so that no further one is needed.
  void borrow_helper(Connection& idle) { borrowed_helper_ = &idle; }
  // The beginning of the last statement that was sent, up to its first value.
  const std::string& last_statement() const { return last_statement_; }
  // For a statement that is sent in a wrapper, which would tell a person less.
  void note_statement(std::string_view sql);
  // Stops at `most`.
  double count_rows(const TableName& table, double most);
  // Nothing where the server answers with an error of one of the given kinds.
  std::optional<Rows> try_query(const std::string& sql, std::initializer_list<ServerError::Kind> tolerated);
  // Returns false if a stop request cut it short.
  bool pause(Duration duration) const { return stop_.sleep(duration); }
  // A transaction inside another one is a savepoint.
  enum class Ending : uint8_t { Commit, RollBack };
  void transaction(const std::function<void()>& work, Ending ending = Ending::Commit);

 protected:
  virtual void execute(const std::string& sql, Duration timeout, const RowHandler& handle) = 0;
  // How one of histkeeper's own statements is sent, so that the server's statistics show whose it is.
  virtual std::string own_form(const std::string& sql) const;
  virtual void set_statement_timeout(Duration timeout) = 0;
  virtual std::unique_ptr<Connection> open_another(const ServerOptions& options, const Stop& stop) const = 0;
  // A query that has rows when someone waits for this connection's lock on one of the tables, or with none on any.
  virtual std::string waiters_query(const std::vector<TableName>& tables) const = 0;
  // A query that returns rows while this connection waits for a lock.
  virtual std::string waiting_query() const = 0;
  // Returns false if the server does not allow it at this moment.
  virtual bool cancel_statement() = 0;
  // If so, a statement past its deadline needs no cancelling, which could hang with the server.
  virtual bool server_limits_every_statement() const = 0;

  // Waits for the socket, for no longer than `timeout` from `started`.
  void await(int socket, int16_t events, Duration timeout, const Stopwatch& started);
  const Stop& stop() const { return stop_; }
  // To log in with. It may run `password_command`.
  const std::optional<std::string>& fetch_password();
  // A second connection, for watching and cancelling this one.
  Connection& helper();
  void require_usable() const;
  [[noreturn]] void abandon(ServerError::Kind kind, const std::string& message);

 private:
  struct Watch {
    std::vector<TableName> tables;
    Length length;
    Duration until_look;
    Stopwatch since_look;
    bool gave_way = false;
  };

  // Cancels the running statement if that is asked for, or if a look is due and finds a waiting client.
  void cancel_if_in_the_way();
  void cancel_quietly();
  void run_watched(const std::string& sql, Duration timeout, const RowHandler& handle);

  ServerOptions options_;
  const Stop& stop_;
  std::unique_ptr<Stop> helper_stop_;  // never requested: the helper must work while we stop
  std::unique_ptr<Connection> helper_;
  Connection* borrowed_helper_ = nullptr;
  // The helper logs in while a table is held, which is no time to wait for a command.
  std::optional<std::string> password_;
  Stopwatch password_age_;
  std::optional<Watch> watch_;
  std::string last_statement_;
  int open_transactions_ = 0;
  bool keeps_helper_ = false;
  bool abandoned_ = false;
  bool is_helper_ = false;
  bool established_ = false;  // past its set-up, which needs no cancelling
};

}  // namespace histkeeper
