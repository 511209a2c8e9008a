#include "collectors/mysql_common/digests.h"

#include <fmt/format.h>

#include <algorithm>

#include "query/sql/names.h"

namespace histkeeper {
namespace {

// histkeeper takes at most this part of the table.
constexpr int64_t kShareDivisor = 10;
// Of those, so many are set aside for the statements that are the same whatever the number of tables.
constexpr int64_t kFixedDigests = 90;
// A keyword or a comma takes so many bytes of a digest.
constexpr size_t kTokenBytes = 2;
constexpr size_t kLongestTableName = 64;

std::string repeated(std::string_view text, size_t times) {
  std::string all;
  all.reserve(text.size() * times);
  for (size_t i = 0; i < times; ++i) all += text;
  return all;
}

}  // namespace

void Digests::take_settings(Fields fields, bool has_set_statement) {
  has_set_statement_ = has_set_statement;
  const auto number = [&](size_t i) { return parse_number<int64_t>(fields[i].value_or("")).value_or(0); };
  table_size_ = number(2);
  digested_bytes_ = number(0) != 0 && table_size_ != 0 ? static_cast<size_t>(number(1)) : 0;
}

std::string Digests::shared_form(const std::string& sql) const {
  if (!are_kept()) return sql;
  const size_t tokens = digested_bytes_ / kTokenBytes;
  const auto with = [&](size_t at, const std::string& filler) { return std::string(sql).insert(at, filler); };
  constexpr std::string_view kSelect = "SELECT ";
  if (sql.starts_with(kOwnSelect) || (sql.starts_with("EXPLAIN ") && sql.find(kSelect) != std::string::npos)) {
    return with(
        sql.find(kSelect) + kSelect.size(),
        "ALL /* histkeeper repeats this word so that all its reads share one digest */ " + repeated("ALL ", tokens));
  }
  if (!has_set_statement_) {
    constexpr std::string_view kInsert = "INSERT ";
    return sql.starts_with(kInsert) ? with(kInsert.size(), "/*+ QB_NAME(" + overlong_name() + ") */ ") : sql;
  }
  const auto truths = [&] { return repeated("TRUE,", tokens / 2) + "TRUE"; };
  const auto setting = [&] { return "sql_big_selects = COALESCE(" + truths() + ")"; };
  constexpr std::string_view kSetStatement = "SET STATEMENT ";
  constexpr std::string_view kCompound = "BEGIN NOT ATOMIC ";
  if (sql.starts_with(kSetStatement)) return with(kSetStatement.size(), setting() + ", ");
  if (sql.starts_with(kCompound)) return with(kCompound.size(), "DO " + truths() + "; ");
  const bool names_table = sql.starts_with("ANALYZE ") || sql.starts_with("FLUSH ") || sql.starts_with("SHOW CREATE ");
  return names_table ? fmt::format("{}{} FOR {}", kSetStatement, setting(), sql) : sql;
}

std::string Digests::overlong_name() const { return "histkeeper" + std::string(digested_bytes_, '_'); }

std::string Digests::absent_tables() const {
  std::string tables;
  for (size_t i = 0; i * kLongestTableName < digested_bytes_; ++i)
    tables += fmt::format("histkeeper_filler.t{:_>{}}, ", i, kLongestTableName - 1);
  return tables;
}

// Earlier runs and other stores have drawn on the same allowance. An account that may not read the digests can count
// only what this connection has taken.
void Digests::count_on_server() {
  since_count_.emplace();
  const auto rows = connection_.try_query(
      "SELECT COUNT(*) FROM performance_schema.events_statements_summary_by_digest WHERE digest_text RLIKE "
      "'^((PREPARE|EXECUTE) (ANALYZE|FLUSH) |PREPARE `histkeeper_analyze`|LOCK TABLES `[^`]*` [.] |"
      "(UPDATE|REPLACE|INSERT|DELETE)[ A-Z]*`mysql` [.] `[a-z_]*_stats`)'",
      {ServerError::Kind::Denied, ServerError::Kind::Missing});
  if (!rows) return;
  taken_ = rows->at(0).integer(0);
  // Someone has truncated the table.
  if (std::exchange(on_server_, taken_) > taken_) admitted_.clear();
}

bool Digests::has_room_for(int64_t digests) {
  if (!are_kept()) return true;
  const auto fits = [&] { return taken_ + digests <= (table_size_ / kShareDivisor) - kFixedDigests; };
  if (!since_count_ || (!fits() && since_count_->elapsed() > std::chrono::minutes(1))) count_on_server();
  return fits();
}

bool Digests::admit(const std::string& key, int64_t digests) {
  if (!are_kept() || admitted_.contains(key)) return true;
  if (!has_room_for(digests)) {
    refused_ = digests;
    return false;
  }
  admitted_.insert(key);
  taken_ += digests;
  return true;
}

std::string Digests::shortage() const {
  return fmt::format(
      "histkeeper has taken its tenth of the server's {} statement digests, and takes no more until you raise "
      "performance_schema_digests_size or truncate performance_schema.events_statements_summary_by_digest",
      format_count(static_cast<double>(table_size_)));
}

}  // namespace histkeeper
