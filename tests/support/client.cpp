#include "support/client.h"

#include <errmsg.h>
#include <fmt/format.h>
#include <mysql.h>
#include <mysqld_error.h>

#include <pqxx/pqxx>

namespace histkeeper::test {
namespace {

class PqxxClient : public Client {
 public:
  explicit PqxxClient(const std::string& settings) : connection_(settings) {}

  Records query(const std::string& sql) override {
    Records records;
    try {
      pqxx::nontransaction work(connection_);
      for (const auto& row : work.exec(sql)) {
        Record& record = records.emplace_back();
        for (const auto& field : row)
          record.cells.push_back(field.is_null() ? std::nullopt
                                                 : std::optional(std::string(field.c_str(), field.size())));
      }
    } catch (const pqxx::broken_connection& error) {
      throw ClientLost(error.what());
    } catch (const pqxx::failure& error) {
      if (!connection_.is_open()) throw ClientLost(error.what());
      throw Error(error.what());
    }
    return records;
  }
  std::string literal(const std::string& text) override { return connection_.quote(text); }
  std::string identifier(const std::string& name) override { return connection_.quote_name(name); }

 private:
  pqxx::connection connection_;
};

class ConnectorClient : public Client {
 public:
  ConnectorClient(int port, const Account& account) : handle_(mysql_init(nullptr), mysql_close) {
    const my_bool yes = 1;
    mysql_options(handle_.get(), MYSQL_OPT_SSL_ENFORCE, &yes);
    mysql_options(handle_.get(), MYSQL_SET_CHARSET_NAME, "utf8mb4");
    if (mysql_real_connect(handle_.get(), "127.0.0.1", account.user.c_str(), account.password.c_str(), nullptr, port,
                           nullptr, 0) == nullptr)
      throw ClientLost(mysql_error(handle_.get()));
  }

  Records query(const std::string& sql) override {
    Records records;
    int status = mysql_real_query(handle_.get(), sql.data(), sql.size());
    for (; status == 0; status = mysql_next_result(handle_.get())) {
      const std::unique_ptr<MYSQL_RES, decltype(&mysql_free_result)> result(mysql_store_result(handle_.get()),
                                                                            mysql_free_result);
      if (result) records = read(result.get());
      if (mysql_errno(handle_.get()) != 0) break;
    }
    const unsigned code = mysql_errno(handle_.get());
    if (IS_MYSQL_ERROR(code) || code == ER_SERVER_SHUTDOWN || code == ER_CONNECTION_KILLED)
      throw ClientLost(mysql_error(handle_.get()));
    if (code != 0) throw Error(mysql_error(handle_.get()));
    return records;
  }
  std::string literal(const std::string& text) override {
    std::string escaped((2 * text.size()) + 1, '\0');
    escaped.resize(mysql_real_escape_string(handle_.get(), escaped.data(), text.data(), text.size()));
    return "'" + escaped + "'";
  }
  std::string identifier(const std::string& name) override { return "`" + replace_all(name, "`", "``") + "`"; }

 private:
  static Records read(MYSQL_RES* result) {
    Records records;
    while (MYSQL_ROW row = mysql_fetch_row(result)) {
      Record& record = records.emplace_back();
      for (unsigned i = 0; i < mysql_num_fields(result); ++i)
        record.cells.push_back(row[i] == nullptr ? std::nullopt
                                                 : std::optional(std::string(row[i], mysql_fetch_lengths(result)[i])));
    }
    return records;
  }

  std::unique_ptr<MYSQL, decltype(&mysql_close)> handle_;
};

}  // namespace

std::unique_ptr<Client> connect_with_pqxx(int port, const std::string& database, const Account& account) {
  try {
    return std::make_unique<PqxxClient>(
        fmt::format("host=127.0.0.1 port={} dbname={} user={} password='{}' client_encoding=UTF8 options='-c "
                    "client_min_messages=error -c TimeZone=UTC"
                    " -c max_parallel_workers_per_gather=0 -c search_path=app,public'",
                    port, database, account.user, account.password));
  } catch (const pqxx::failure& error) {
    throw ClientLost(error.what());
  }
}

std::unique_ptr<Client> connect_with_connector_c(int port, const Account& account) {
  return std::make_unique<ConnectorClient>(port, account);
}

}  // namespace histkeeper::test
