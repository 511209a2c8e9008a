// A thin owner of one SQLite connection. Failures throw StoreError, which names the file and the remedy.
#pragma once

#include <concepts>
#include <cstdint>
#include <map>
#include <memory>
#include <string>

#include "base/error.h"
#include "base/names.h"
#include "base/remark.h"
#include "base/time.h"

struct sqlite3;
struct sqlite3_stmt;

namespace histkeeper {

class StoreError : public Error {
 public:
  using Error::Error;
};

struct Blob {
  std::string bytes;
};

// Such a value is stored as the text that its `serialize` makes.
template <class Value>
concept Serializable = requires(const Value& value) { Value::deserialize(value.serialize()); };

class Database;

// One run of a prepared statement. Parameters are bound, and columns read, from left to right.
class Query {
 public:
  Query(const Database& database, sqlite3_stmt* statement) : database_(database), statement_(statement) {}

  void bind(std::integral auto value) { bind_integer(static_cast<int64_t>(value)); }
  void bind(double value);
  void bind(const std::string& value);
  // An absent text is stored as an empty one.
  void bind(const std::optional<std::string>& value) { bind(value.value_or("")); }
  void bind(std::optional<int64_t> value);
  void bind(const Blob& value);
  void bind(const Strings& values);
  void bind(const Serializable auto& value) { bind(value.serialize()); }
  void bind(NamedEnum auto value) { bind(name_of(value)); }
  void bind(Duration value) { bind(value.count()); }
  void bind(Instant value) { bind(value.time_since_epoch()); }

  // Moves to the next row, if there is one.
  bool step();

  template <std::integral Integer>
  void read(Integer& value) {
    value = static_cast<Integer>(read_integer());
  }
  void read(std::optional<int64_t>& value);
  void read(double& value);
  void read(std::string& value);
  void read(std::optional<std::string>& value);
  void read(Strings& values);
  template <Serializable Value>
  void read(Value& value) {
    value = Value::deserialize(next<std::string>());
  }
  void read(NamedEnum auto& value) { value = names(value).parse(next<std::string>()); }
  void read(Duration& value) { value = Duration(read_integer()); }
  void read(Instant& value) { value = Instant(Duration(read_integer())); }

  template <class Value>
  Value next() {
    Value value{};
    read(value);
    return value;
  }

 private:
  struct Reset {
    void operator()(sqlite3_stmt* statement) const;
  };
  void bind_integer(int64_t value);
  int64_t read_integer();

  const Database& database_;
  std::unique_ptr<sqlite3_stmt, Reset> statement_;
  int parameter_ = 0;
  int column_ = 0;
};

// Not thread-safe. One statement text may have only one Query at a time.
class Database {
 public:
  explicit Database(std::string path);

  template <class... Values>
  Query query(const std::string& sql, const Values&... values) {
    Query prepared(*this, prepare(sql));
    (prepared.bind(values), ...);
    return prepared;
  }
  template <class... Values>
  void run(const std::string& sql, const Values&... values) {
    query(sql, values...).step();
  }
  // The first column of the first row; the type's zero when there is no row.
  template <class Value, class... Values>
  Value value(const std::string& sql, const Values&... values) {
    Query rows = query(sql, values...);
    return rows.step() ? rows.template next<Value>() : Value{};
  }
  void run_script(const std::string& sql);
  // Replaces this database's content with that of a file.
  void copy_from(const std::string& path);
  // The reverse, into a file that exists.
  void copy_to(const std::string& path) const;
  // Whether the file has been deleted, renamed or replaced since it was opened.
  bool has_moved() const;
  void roll_back() noexcept;
  int64_t last_id() const;
  int64_t own_changes() const;
  const std::string& path() const { return path_; }
  void check(int result) const;

 private:
  struct Close {
    void operator()(sqlite3* handle) const;
    void operator()(sqlite3_stmt* statement) const;
  };
  sqlite3_stmt* prepare(const std::string& sql);
  void copy_from(const Database& source);

  std::string path_;
  std::unique_ptr<sqlite3, Close> handle_;
  std::map<std::string, std::unique_ptr<sqlite3_stmt, Close>> statements_;
};

}  // namespace histkeeper
