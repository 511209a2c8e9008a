#include "store/format.h"

#include <fmt/format.h>

#include "sql/files.h"

namespace histkeeper {
namespace {

constexpr int64_t kApplicationId = 0x484B5052;  // "HKPR"

std::optional<std::string_view> migration(int64_t version) {
  return find_sql_file(fmt::format("store/{}.sql", version));
}

}  // namespace

void migrate_store(Database& database) {
  const auto format_version = [&] { return database.value<int64_t>("PRAGMA user_version"); };
  // Nothing is written before the file has proved to be ours.
  const bool empty = database.value<int64_t>("SELECT count(*) FROM sqlite_schema") == 0;
  if (!empty && database.value<int64_t>("PRAGMA application_id") != kApplicationId) {
    throw StoreError(fmt::format("{} is another program's database, not a histkeeper store", database.path()));
  }
  if (!empty && !migration(format_version())) {
    throw StoreError(fmt::format("the store {} has format {}, from a newer histkeeper; upgrade histkeeper",
                                 database.path(), format_version()));
  }
  database.run_script(
      "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA foreign_keys = ON; PRAGMA journal_size_limit = "
      "16777216");
  if (!migration(format_version() + 1)) return;
  // If a script fails, closing the database rolls it back.
  database.run_script("BEGIN IMMEDIATE");
  for (int64_t next = format_version() + 1; const auto script = migration(next); ++next) {
    database.run_script(
        fmt::format("{}; PRAGMA user_version = {}; PRAGMA application_id = {}", *script, next, kApplicationId));
  }
  database.run_script("COMMIT");
}

}  // namespace histkeeper
