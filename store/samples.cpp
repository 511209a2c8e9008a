// What the store keeps to make the next sample of a table cheaper.
#include <fmt/format.h>

#include "base/json.h"
#include "store/store.h"

namespace histkeeper {
namespace {

// For all tables together. The samples that were kept longest ago make room.
constexpr int64_t kKeptSampleBytes = int64_t{256} << 20U;

}  // namespace

StoredSample Store::kept_sample(int64_t table_id) {
  const Guard guard(mutex_);
  // One statement reads it all, so that another process cannot replace a part in between.
  Query rows = database_.query(R"(SELECT iif(coalesce(listed.key, 0) = 0, sample, ''), cells
                                    FROM kept_samples kept LEFT JOIN json_each(parts) listed
                                    LEFT JOIN kept_sample_parts part ON part.table_id = kept.table_id AND hash = listed.value
                                   WHERE kept.table_id = ?)",
                               table_id);
  StoredSample sample;
  while (rows.step()) {
    sample.outline += rows.next<std::string>();
    if (auto cells = rows.next<std::string>(); !cells.empty()) sample.parts.push_back(std::move(cells));
  }
  return sample;
}

void Store::keep_sample(int64_t table_id, StoredSample sample, Instant now) {
  if (sample.outline.empty()) {
    run("DELETE FROM kept_samples WHERE table_id = ?", table_id);
    return;
  }
  Strings hashes;
  size_t bytes = sample.outline.size();
  for (const std::string& part : sample.parts) {
    hashes.push_back(fmt::format("{:x}", std::hash<std::string>()(part)));
    bytes += part.size();
  }
  const std::string listed = Json::array_of(hashes).dump();
  transaction([&] {
    run(R"(INSERT INTO kept_samples VALUES (?1, ?2, ?3, ?4, ?5)
           ON CONFLICT DO UPDATE SET kept_at = ?2, sample = ?3, parts = ?4, bytes = ?5)",
        table_id, now, Blob{std::move(sample.outline)}, listed, bytes);
    run("DELETE FROM kept_sample_parts WHERE table_id = ? AND hash NOT IN (SELECT value FROM json_each(?))", table_id,
        listed);
    for (size_t i = 0; i < hashes.size(); ++i) {
      if (!database_.value<bool>("SELECT 1 FROM kept_sample_parts WHERE table_id = ? AND hash = ?", table_id,
                                 hashes[i]))
        run("INSERT INTO kept_sample_parts VALUES (?, ?, ?)", table_id, hashes[i], Blob{std::move(sample.parts[i])});
    }
    run(R"(DELETE FROM kept_samples WHERE table_id IN (
             SELECT table_id FROM (SELECT table_id, sum(bytes) OVER (ORDER BY kept_at DESC) AS total FROM kept_samples)
             WHERE total > ?))",
        kKeptSampleBytes);
  });
}

std::string Store::key_map(int64_t table_id) {
  const Guard guard(mutex_);
  return database_.value<std::string>("SELECT key_map FROM key_maps WHERE table_id = ?", table_id);
}

void Store::keep_key_map(int64_t table_id, const std::string& key_map) {
  run("REPLACE INTO key_maps VALUES (?, ?)", table_id, key_map);
}

}  // namespace histkeeper
