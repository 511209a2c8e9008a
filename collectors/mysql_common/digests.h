// Keeps histkeeper's statements from filling performance_schema's table of digests, which would blind every tool that
// reads it. The server makes a digest from the first `max_digest_length` bytes of a statement's tokens, and counts it
// once for each default schema. So statements that start with that many bytes of the same filler share one digest,
// whatever tables they name. The few kinds that have no place for filler draw on an allowance.
#pragma once

#include <set>

#include "collectors/connection.h"

namespace histkeeper {

class Digests {
 public:
  static constexpr const char* kSettingsQuery =
      "SELECT @@performance_schema, @@max_digest_length, @@performance_schema_digests_size";

  explicit Digests(Connection& connection) : connection_(connection) {}

  // `has_set_statement` says whether the server knows SET STATEMENT, which has a place for filler.
  void take_settings(Fields fields, bool has_set_statement);
  bool are_kept() const { return digested_bytes_ > 0; }

  // The statement with filler, if its kind has a place for it. The filler changes neither its result nor its plan.
  std::string shared_form(const std::string& sql) const;
  // Filler that is one name, which is too long for a digest.
  std::string overlong_name() const;
  // Filler that is a list of tables which do not exist, with a comma at its end.
  std::string absent_tables() const;

  // Whether statements that take so many digests of their own may be sent. A `key` that was admitted once is free.
  bool admit(const std::string& key, int64_t digests);
  // Whether what was last refused would still be. A truncation of the table shows within a minute.
  bool is_short() { return refused_ > 0 && !has_room_for(refused_); }
  // Says that the allowance is spent, and how to renew it.
  std::string shortage() const;

 private:
  bool has_room_for(int64_t digests);
  void count_on_server();

  Connection& connection_;
  bool has_set_statement_ = false;
  size_t digested_bytes_ = 0;  // 0 where the server keeps no digests
  int64_t table_size_ = 0;
  int64_t on_server_ = 0;
  int64_t taken_ = 0;
  int64_t refused_ = 0;
  std::set<std::string> admitted_;
  std::optional<Stopwatch> since_count_;
};

}  // namespace histkeeper
