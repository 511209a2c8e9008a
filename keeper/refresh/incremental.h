// Keeps a table's sample, and extends it when rows were only appended to the key's end or purged from its start.
#pragma once

#include <optional>

#include "collectors/server.h"
#include "keeper/refresh/sorted_sample.h"
#include "store/records.h"

namespace histkeeper {

struct KeptSample {
  std::string signature;         // a digest of all that must stay the same for it to be of use
  int64_t total_changed = 0;     // the table's count when the sample was last current
  double turnover = 0;           // rows appended and purged since the last full sample
  double unexplained = 0;        // other changes since then
  double recently_appended = 0;  // rows appended since a refresh last compared every column with the whole sample
  bool fine = false;             // it is a closer look's, and is extended by blocks as small
  SampleBuffer sample;
  // These describe the last extension, and are not stored.
  bool explains_last_changes = false;  // appends and purges made up nearly all of them
  bool was_purged = false;
  int64_t rows_read = 0;
  // A check fills these for the refresh that follows it.
  Strings unchanged;     // columns whose recently appended rows fit their histograms
  SortedColumns sorted;  // the other columns
};

// The sampled rows among those that were appended recently. They are taken as independent rows, though they lie in
// blocks, so a comparison with them would rather see a difference that is none than miss one.
SampleBuffer recent_rows(const KeptSample& kept);

// Empty where the sample is not worth keeping, or too large.
StoredSample serialize(const KeptSample& kept);
// Nothing unless `stored` is a sample with this `signature`.
std::optional<KeptSample> deserialize_kept_sample(const StoredSample& stored, const std::string& signature);

// `head` holds the table's first block, and `appended` samples the rows above the kept sample's last key. Returns
// nothing when these do not explain the changes, or when the kept rows have aged too much.
std::optional<KeptSample> extend(KeptSample kept, SampleBuffer head, SampleBuffer appended, int64_t total_changed,
                                 int target_blocks);

}  // namespace histkeeper
