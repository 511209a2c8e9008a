// A connection to PostgreSQL. It uses libpq's non-blocking calls, so that a hung server meets a deadline.
#pragma once

#include <memory>

#include <set>

#include "collectors/connection.h"
#include "collectors/postgres/versions.h"

struct pg_conn;
struct pg_result;

namespace histkeeper {

class PostgresConnection : public Connection {
 public:
  PostgresConnection(const ServerOptions& options, const Stop& stop);

  int major_version() const { return version_number_ / 10000; }
  std::string version() const;
  const PostgresTraits& traits() const { return postgres_versions().traits_of(version_number_); }
  Obstacle lack_of_tests() const { return postgres_versions().lack_of_tests(version_number_, version()); }
  struct Warnings {
    Strings messages;
    bool lock_unavailable = false;
  };
  // The warnings since the last call. ANALYZE reports that it did nothing only this way.
  Warnings take_warnings() { return std::exchange(warnings_, {}); }

  std::string literal(std::string_view text) const override;
  std::string identifier(std::string_view name) const override;
  std::string text_array(const Strings& texts) const { return "ARRAY[" + literals(texts) + "]::text[]"; }
  std::string regclass(const TableName& name) const { return literal(qualified(name)) + "::regclass"; }

  Rows query_often(const std::string& sql) override;

  // Needs no right on its schema.
  bool has_relation(const TableName& name);

 protected:
  void execute(const std::string& sql, Duration timeout, const RowHandler& handle) override;
  void set_statement_timeout(Duration timeout) override;
  std::unique_ptr<Connection> open_another(const ServerOptions& options, const Stop& stop) const override;
  std::string waiters_query(const std::vector<TableName>& tables) const override;
  std::string waiting_query() const override;
  bool cancel_statement() override;
  bool server_limits_every_statement() const override { return true; }

 private:
  struct Close {
    void operator()(pg_conn* handle) const;
    void operator()(pg_result* result) const;
  };
  using Result = std::unique_ptr<pg_result, Close>;

  void connect();
  void read_results(Duration timeout, const RowHandler& handle);
  Result next_result(Duration timeout, const Stopwatch& started);
  [[noreturn]] void lose(std::string_view context);

  Warnings warnings_;
  std::set<std::string> prepared_;
  std::string next_name_;  // under which the next statement is to be prepared; empty for none
  int backend_ = 0;
  int version_number_ = 0;
  std::unique_ptr<pg_conn, Close> handle_;
};

}  // namespace histkeeper
