// Opens the store, and gives out its locks and transactions. Its records are read and written in queries.cpp.
#include "store/store.h"

#include <fmt/format.h>
#include <filesystem>
#include <thread>

#include "store/format.h"

namespace histkeeper {
namespace {

// Enough for the migration of a large store.
constexpr Duration kLongestOpening = std::chrono::minutes(1);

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

std::string lock_path(const std::string& store) { return std::filesystem::weakly_canonical(store).string() + ".lock"; }

std::string command_lock_name(int64_t number) { return fmt::format("command {}", number); }

std::string signal_lock_name(DaemonSignal signal, const std::string& server) {
  return fmt::format("signal {} {}", static_cast<int>(signal), server);
}

std::string server_lock_name(const std::string& server) { return "server " + server; }

}  // namespace

Store::Store(const std::string& path, Open mode)
    : scratch_(mode == Open::Scratch), database_(prepare_file(path, mode)) {
  if (std::error_code error; scratch_ && std::filesystem::exists(path, error)) database_.copy_from(path);
  // SQLite fails at once, without waiting, when two processes switch a new file to its write-ahead log together.
  std::optional<Descriptor> opening;
  for (const Stopwatch waited; !(opening = try_named_lock("open")) && waited.elapsed() < kLongestOpening;)
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  migrate_store(database_);
}

void Store::verify() {
  const Guard guard(mutex_);
  const auto report = database_.value<std::string>("PRAGMA quick_check(1)");
  if (report != "ok") {
    throw StoreError(
        fmt::format("the store {} is damaged; restore it from a backup, or move it away to start afresh (SQLite: {})",
                    database_.path(), printable(report)));
  }
}

std::optional<Descriptor> Store::try_named_lock(const std::string& name) const {
  if (scratch_) return Descriptor();
  return try_lock(lock_path(database_.path()), name);
}

bool Store::has_daemon(const std::string& path) { return is_locked(lock_path(path), "daemon"); }

bool Store::has_daemon() const { return has_daemon(database_.path()); }

std::optional<Descriptor> Store::try_lock_daemon() const { return try_named_lock("daemon"); }

std::optional<Descriptor> Store::try_lock_outbox(const std::string& receiver) const {
  return try_named_lock("outbox " + receiver);
}

std::optional<Descriptor> Store::try_lock_server(const std::string& server) const {
  return try_named_lock(server_lock_name(server));
}

std::optional<Descriptor> Store::lock_server(const std::string& server, const Stop& stop, Duration patience) const {
  constexpr Duration kPause = std::chrono::milliseconds(5);
  const Stopwatch waited;
  // Only the holder of this first lock asks for the second.
  std::optional<Descriptor> next_in_line;
  do {
    if (!next_in_line) next_in_line = try_named_lock("queue for " + server);
    if (auto lock = next_in_line ? try_lock_server(server) : std::nullopt) return lock;
  } while (waited.elapsed() < patience && stop.sleep(kPause));
  return std::nullopt;
}

std::pair<int64_t, Descriptor> Store::register_command() const {
  for (int64_t number = 1;; ++number) {
    if (auto lock = try_named_lock(command_lock_name(number))) return {number, std::move(*lock)};
  }
}

bool Store::is_command_running(const std::string& path, int64_t number) {
  return number != 0 && is_locked(lock_path(path), command_lock_name(number));
}

bool Store::is_server_locked(const std::string& server) const {
  return is_locked(lock_path(database_.path()), server_lock_name(server));
}

std::optional<Descriptor> Store::try_signal(DaemonSignal signal, const std::string& server) const {
  return try_named_lock(signal_lock_name(signal, server));
}

bool Store::is_signalled(DaemonSignal signal, const std::string& server) const {
  return is_locked(lock_path(database_.path()), signal_lock_name(signal, server));
}

bool Store::is_disk_full() const {
  // One refresh of a wide table writes about this much.
  constexpr uintmax_t kLeastFreeBytes = 1U << 20U;
  std::error_code error;
  const auto space = std::filesystem::space(database_.path(), error);
  return !error && space.available < kLeastFreeBytes;
}

Obstacle Store::displacement() {
  const Guard guard(mutex_);
  if (scratch_ || !database_.has_moved()) return std::nullopt;
  return fmt::format("the store {} has been deleted, moved or replaced while it was in use", database_.path());
}

std::string Store::rescue(Instant now) {
  const Guard guard(mutex_);
  // The write-ahead log still goes by the store's name, and SQLite would apply it to whatever file has that name now.
  database_.run_script("PRAGMA wal_checkpoint(TRUNCATE)");
  const std::string copy = fmt::format("{}.rescued-{}", database_.path(), replace_all(format_rfc3339(now), ":", ""));
  open_private_file(copy);
  database_.copy_to(copy);
  return copy;
}

void Store::transaction(const std::function<void()>& work) {
  const Guard guard(mutex_);
  if (in_transaction_) {
    work();
    return;
  }
  database_.run("BEGIN IMMEDIATE");
  in_transaction_ = true;
  try {
    work();
    database_.run("COMMIT");
    in_transaction_ = false;
  } catch (...) {
    database_.roll_back();
    in_transaction_ = false;
    throw;
  }
  notify_commit();
}

void Store::notify_commit() const {
  if (on_commit_ && !in_transaction_) on_commit_();
}

int64_t Store::outside_writes() {
  const Guard guard(mutex_);
  return database_.value<int64_t>("PRAGMA data_version");
}

int64_t Store::generation() {
  const Guard guard(mutex_);
  return outside_writes() + database_.own_changes();
}

}  // namespace histkeeper
