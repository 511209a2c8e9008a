#include "keeper/refresh/incremental.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

namespace histkeeper {
namespace {

// Updates go unseen by the kept rows, so this share of the table bounds the error that can build up.
constexpr double kMostUnexplained = 0.01;
// The relative error of a key range's row count.
constexpr double kCountingError = 0.03;
// From here on, extending reads more than half of what a new sample would.
constexpr double kMostTurnover = 0.5;
// Changes count as appends and purges while other ones stay below this share of them, which is above the counting
// error.
constexpr double kNegligibleOthers = 0.1;
// Probes lie anywhere in their strata, so a gap of this many is still a usual one.
constexpr double kWidestGap = 1.25;
constexpr size_t kBlockFields = 5;
// The stored values are cut into parts of about this size.
constexpr size_t kPartBytes = 65'536;

// The rows of the table from a block's first to its last.
double rows_spanned(const Block& block) { return static_cast<double>(block.rows) * std::max(block.row_weight, 1.0); }

// Most keys are whole numbers, which are much quicker to print.
std::string key_text(long double key) {
  const bool is_whole = std::abs(key) < 0x1p63L && key == std::trunc(key);
  return is_whole ? std::to_string(static_cast<int64_t>(key)) : fmt::format("{:.6f}", key);
}

// Rows of the kept table below a key.
double rank_of_key(const SampleBuffer& sample, long double key) {
  long double known_key = sample.blocks.front().first_key;
  double known_rank = 0;
  for (const SampleBlock& stored : sample.blocks) {
    const double last_rank = stored.block.start + rows_spanned(stored.block) - 1;
    for (const auto& [next_key, next_rank] :
         {std::pair(stored.first_key, stored.block.start), {stored.last_key, last_rank}}) {
      if (key <= next_key) {
        return next_key > known_key ? known_rank + (static_cast<double>((key - known_key) / (next_key - known_key)) *
                                                    (next_rank - known_rank))
                                    : known_rank;
      }
      known_key = next_key;
      known_rank = next_rank;
    }
  }
  return sample.table_rows;
}

// Blocks that crowded toward earlier ends of the key are thinned to the usual `spacing`.
void add_surviving_blocks(SampleBuffer& merged, std::vector<SampleBlock>& old_blocks, double purged, double spacing) {
  for (size_t i = 0; i < old_blocks.size(); ++i) {
    const SampleBlock& last = merged.blocks.back();
    const bool spare =
        i + 1 < old_blocks.size() && old_blocks[i + 1].block.start - purged - last.block.start <= kWidestGap * spacing;
    if (old_blocks[i].first_key <= last.last_key || spare) continue;
    old_blocks[i].block.start =
        std::max(old_blocks[i].block.start - purged, last.block.start + static_cast<double>(last.block.rows));
    merged.add(std::move(old_blocks[i]));
  }
}

// Rows that were drawn singly carry their own weights. A block of them stays while most of it does.
void add_surviving_rows(SampleBuffer& merged, std::vector<SampleBlock>& old_blocks, double purged) {
  const long double first_key = merged.blocks.front().first_key;
  for (SampleBlock& old : old_blocks) {
    if ((old.first_key + old.last_key) / 2 <= first_key) continue;
    old.first_key = std::max(old.first_key, first_key);
    old.block.start = std::max(old.block.start - purged, 1.0);
    merged.add(std::move(old));
  }
}

}  // namespace

SampleBuffer recent_rows(const KeptSample& kept) {
  SampleBuffer recent;
  recent.table_rows = kept.sample.table_rows;
  recent.independent_rows = true;
  for (const SampleBlock& stored : kept.sample.blocks) {
    if (stored.block.start + rows_spanned(stored.block) > recent.table_rows - kept.recently_appended + 1)
      recent.add({.block = {stored.block.rows}, .columns = stored.columns});
  }
  return recent;
}

StoredSample serialize(const KeptSample& kept) {
  const SampleBuffer& sample = kept.sample;
  if (!sample.keyed || !sample.in_memory() || sample.is_whole_table()) return {};
  StoredSample stored;
  const auto put = [&](const auto&... fields) { (pack_cell(stored.outline, fmt::format("{}", fields)), ...); };
  put(kept.signature, kept.total_changed, kept.turnover, kept.unexplained, kept.recently_appended,
      static_cast<int>(kept.fine), sample.table_rows, static_cast<int>(sample.independent_rows),
      sample.blocks.front().columns.size());
  std::string part;
  for (const SampleBlock& block : sample.blocks) {
    const std::string first_key = key_text(block.first_key);
    put(block.block.rows, block.block.start, block.block.row_weight, first_key, key_text(block.last_key));
    const size_t earlier = part.size();
    for (const std::string& column : block.columns) pack_cell(part, column);
    // Whether a part ends after a block depends on that block alone, so most parts stay the same in an extension.
    if (std::hash<std::string>()(first_key) % kPartBytes < part.size() - earlier || &block == &sample.blocks.back()) {
      stored.parts.push_back(part);
      part.clear();
    }
  }
  return stored;
}

std::optional<KeptSample> deserialize_kept_sample(const StoredSample& stored, const std::string& signature) {
  const CellViews cells = unpack_cells(stored.outline);
  if (cells.empty() || cells.front() != signature) return std::nullopt;
  size_t next = 1;
  const auto number = [&] { return parse_number<double>(cells.at(next++).value_or("")).value_or(0); };
  // A key may have more digits than a double holds.
  const auto key = [&] { return parse_number<long double>(cells.at(next++).value_or("")).value_or(0); };
  KeptSample kept{signature, static_cast<int64_t>(number()), number(), number(), number(), number() != 0};
  kept.sample.keyed = true;
  kept.sample.table_rows = number();
  kept.sample.independent_rows = number() != 0;
  const auto columns = static_cast<size_t>(number());
  CellViews values;
  for (const std::string& part : stored.parts) std::ranges::copy(unpack_cells(part), std::back_inserter(values));
  if (values.size() * kBlockFields != (cells.size() - next) * columns) return std::nullopt;
  for (size_t value = 0; value < values.size();) {
    SampleBlock block{{static_cast<size_t>(number()), number(), number()}, key(), key()};
    for (size_t i = 0; i < columns; ++i) block.columns.emplace_back(values[value++].value_or(""));
    kept.sample.blocks.push_back(std::move(block));
  }
  return kept;
}

std::optional<KeptSample> extend(KeptSample kept, SampleBuffer head, SampleBuffer appended, int64_t total_changed,
                                 int target_blocks) {
  std::vector<SampleBlock>& old_blocks = kept.sample.blocks;
  if (head.blocks.empty() || !appended.in_memory() || head.blocks.front().first_key < old_blocks.front().first_key)
    return std::nullopt;
  const double old_rows = kept.sample.table_rows;
  const double purged = rank_of_key(kept.sample, head.blocks.front().first_key);
  const double moved = purged + appended.table_rows;
  kept.turnover += moved;
  kept.recently_appended += appended.table_rows;
  kept.was_purged = purged > 0;
  // Signed: rows that came after the last poll are sampled now and counted next time.
  const double others = static_cast<double>(total_changed - std::exchange(kept.total_changed, total_changed)) - moved;
  kept.unexplained += others;
  kept.explains_last_changes = others < kNegligibleOthers * moved;
  if (moved == 0 || kept.turnover > kMostTurnover * old_rows ||
      std::abs(kept.unexplained) > (kMostUnexplained * old_rows) + (kCountingError * kept.turnover)) {
    return std::nullopt;
  }

  SampleBuffer merged;
  merged.keyed = true;
  merged.table_rows = old_rows - purged + appended.table_rows;
  merged.plan = fmt::format("{} rows appended and {} purged, merged with the kept sample",
                            format_count(appended.table_rows), format_count(purged));
  merged.independent_rows = kept.sample.independent_rows;
  merged.add(std::move(head.blocks.front()));
  merged.independent_rows ? add_surviving_rows(merged, old_blocks, purged)
                          : add_surviving_blocks(merged, old_blocks, purged, merged.table_rows / target_blocks);
  for (SampleBlock& added : appended.blocks) {
    added.block.start += old_rows - purged;
    merged.add(std::move(added));
  }
  kept.sample = std::move(merged);
  return kept;
}

}  // namespace histkeeper
