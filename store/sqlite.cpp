#include "store/sqlite.h"

#include <fmt/format.h>
#include <sqlite3.h>

#include "base/json.h"

namespace histkeeper {
namespace {

// Short enough that a daemon waiting for the store still stops in time.
constexpr int kBusyTimeoutMillis = 3000;

const char* remedy(int result) {
  switch (result % 256) {
    case SQLITE_BUSY:
    case SQLITE_LOCKED:
      return "is locked by another program";
    case SQLITE_FULL:
      return "cannot grow; free some disk space";
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
      return "is damaged or is not a store; restore it from a backup, or move it away to start afresh";
    case SQLITE_READONLY:
    case SQLITE_CANTOPEN:
    case SQLITE_PERM:
      return "cannot be opened for writing; check the owner of the file and of its folder";
    case SQLITE_IOERR:
      return "cannot be read or written; check the disk and its free space";
    default:
      return "failed";
  }
}

}  // namespace

void Query::Reset::operator()(sqlite3_stmt* statement) const {
  sqlite3_reset(statement);
  sqlite3_clear_bindings(statement);
}

void Query::bind_integer(int64_t value) { database_.check(sqlite3_bind_int64(statement_.get(), ++parameter_, value)); }

void Query::bind(std::optional<int64_t> value) {
  value ? bind_integer(*value) : database_.check(sqlite3_bind_null(statement_.get(), ++parameter_));
}

void Query::bind(double value) { database_.check(sqlite3_bind_double(statement_.get(), ++parameter_, value)); }

void Query::bind(const std::string& value) {
  database_.check(
      sqlite3_bind_text64(statement_.get(), ++parameter_, value.data(), value.size(), SQLITE_TRANSIENT, SQLITE_UTF8));
}

void Query::bind(const Blob& value) {
  database_.check(
      sqlite3_bind_blob64(statement_.get(), ++parameter_, value.bytes.data(), value.bytes.size(), SQLITE_TRANSIENT));
}

void Query::bind(const Strings& values) { bind(values.empty() ? std::string() : Json::array_of(values).dump()); }

bool Query::step() {
  column_ = 0;
  const int result = sqlite3_step(statement_.get());
  if (result != SQLITE_ROW && result != SQLITE_DONE) database_.check(result);
  return result == SQLITE_ROW;
}

int64_t Query::read_integer() { return sqlite3_column_int64(statement_.get(), column_++); }

void Query::read(std::optional<int64_t>& value) {
  const bool absent = sqlite3_column_type(statement_.get(), column_) == SQLITE_NULL;
  value = read_integer();
  if (absent) value.reset();
}

void Query::read(double& value) { value = sqlite3_column_double(statement_.get(), column_++); }

void Query::read(std::string& value) {
  const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_.get(), column_));
  const auto size = static_cast<size_t>(sqlite3_column_bytes(statement_.get(), column_++));
  value = bytes == nullptr ? "" : std::string(bytes, size);
}

void Query::read(std::optional<std::string>& value) {
  auto stored = next<std::string>();
  value = stored.empty() ? std::nullopt : std::optional(std::move(stored));
}

void Query::read(Strings& values) {
  const auto stored = next<std::string>();
  values = stored.empty() ? Strings() : Json::parse(valid_utf8(stored)).as_strings();
}

void Database::Close::operator()(sqlite3* handle) const { sqlite3_close_v2(handle); }
void Database::Close::operator()(sqlite3_stmt* statement) const { sqlite3_finalize(statement); }

Database::Database(std::string path) : path_(std::move(path)) {
  sqlite3* handle = nullptr;
  const int result = sqlite3_open_v2(path_.c_str(), &handle, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, nullptr);
  handle_.reset(handle);
  check(result);
  sqlite3_busy_timeout(handle, kBusyTimeoutMillis);
}

void Database::check(int result) const {
  if (result == SQLITE_OK) return;
  throw StoreError(fmt::format("the store {} {} (SQLite: {})", path_, remedy(result), sqlite3_errmsg(handle_.get())));
}

sqlite3_stmt* Database::prepare(const std::string& sql) {
  auto& cached = statements_[sql];
  if (!cached) {
    sqlite3_stmt* statement = nullptr;
    check(sqlite3_prepare_v2(handle_.get(), sql.c_str(), -1, &statement, nullptr));
    cached.reset(statement);
  }
  return cached.get();
}

void Database::run_script(const std::string& sql) {
  check(sqlite3_exec(handle_.get(), sql.c_str(), nullptr, nullptr, nullptr));
}

void Database::copy_from(const std::string& path) { copy_from(Database(path)); }

void Database::copy_to(const std::string& path) const { Database(path).copy_from(*this); }

bool Database::has_moved() const {
  int has_moved = 0;
  sqlite3_file_control(handle_.get(), "main", SQLITE_FCNTL_HAS_MOVED, &has_moved);
  return has_moved != 0;
}

void Database::copy_from(const Database& source) {
  sqlite3_backup* backup = sqlite3_backup_init(handle_.get(), "main", source.handle_.get(), "main");
  if (backup == nullptr) check(sqlite3_errcode(handle_.get()));
  const int result = sqlite3_backup_step(backup, -1);
  sqlite3_backup_finish(backup);
  if (result != SQLITE_DONE) source.check(result);
}

void Database::roll_back() noexcept { sqlite3_exec(handle_.get(), "ROLLBACK", nullptr, nullptr, nullptr); }

int64_t Database::last_id() const { return sqlite3_last_insert_rowid(handle_.get()); }

int64_t Database::own_changes() const { return sqlite3_total_changes64(handle_.get()); }

}  // namespace histkeeper
