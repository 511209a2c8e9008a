// Opening, migrating and locking the store.
#include <fmt/format.h>

#include <filesystem>

#include "sql/files.h"
#include "store/store.h"

namespace histkeeper {
namespace {

constexpr int64_t kApplicationId = 0x484B5052;  // "HKPR"

std::string prepare_file(const std::string& path, Store::Open mode) {
  if (mode == Store::Open::Scratch) return ":memory:";
  std::error_code error;
  if (std::filesystem::exists(path, error)) return path;
  if (error) throw StoreError(fmt::format("cannot open the store {}: {}", path, error.message()));
  if (mode == Store::Open::Existing) {
    throw StoreError(fmt::format(
        "there is no store at {}; run `histkeeper once` first, or name the store with --state or -c", path));
  }
  std::filesystem::create_directories(std::filesystem::absolute(path).parent_path(), error);
  if (error) throw StoreError(fmt::format("cannot create the folder of the store {}: {}", path, error.message()));
  open_private_file(path);
  return path;
}

std::optional<std::string_view> migration(int64_t version) {
  return find_sql_file(fmt::format("store/{}.sql", version));
}

}  // namespace

Store::Store(const std::string& path, Open mode)
    : scratch_(mode == Open::Scratch), database_(prepare_file(path, mode)) {
  if (std::error_code error; scratch_ && std::filesystem::exists(path, error)) database_.copy_from(path);
  migrate();
}

void Store::migrate() {
  const auto format_version = [&] { return database_.value<int64_t>("PRAGMA user_version"); };
  // Nothing is written before the file has proved to be ours.
  const bool empty = database_.value<int64_t>("SELECT count(*) FROM sqlite_schema") == 0;
  if (!empty && database_.value<int64_t>("PRAGMA application_id") != kApplicationId) {
    throw StoreError(fmt::format("{} is another program's database, not a histkeeper store", database_.path()));
  }
  if (!empty && !migration(format_version())) {
    throw StoreError(fmt::format("the store {} has format {}, from a newer histkeeper; upgrade histkeeper",
                                 database_.path(), format_version()));
  }
  database_.run_script(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON; PRAGMA journal_size_limit = "
      "16777216");
  if (!migration(format_version() + 1)) return;
  transaction([&] {
    for (int64_t next = format_version() + 1; const auto script = migration(next); ++next) {
      database_.run_script(
          fmt::format("{}; PRAGMA user_version = {}; PRAGMA application_id = {}", *script, next, kApplicationId));
    }
  });
}

void Store::verify() {
  const Guard guard(mutex_);
  const auto verdict = database_.value<std::string>("PRAGMA quick_check(1)");
  if (verdict != "ok") {
    throw StoreError(
        fmt::format("the store {} is damaged; restore it from a backup, or move it away to start afresh (SQLite: {})",
                    database_.path(), printable(verdict)));
  }
}

std::optional<Descriptor> Store::try_named_lock(const std::string& name) const {
  if (scratch_) return Descriptor();
  return try_lock(std::filesystem::weakly_canonical(database_.path()).string() + ".lock", name);
}

std::optional<Descriptor> Store::try_lock_daemon() const { return try_named_lock("daemon"); }

std::optional<Descriptor> Store::try_lock_outbox(const std::string& receiver) const {
  return try_named_lock("outbox " + receiver);
}

std::optional<Descriptor> Store::try_lock_server(const std::string& server) const {
  return try_named_lock("server " + server);
}

}  // namespace histkeeper
