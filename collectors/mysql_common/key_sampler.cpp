#include "collectors/mysql_common/key_sampler.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "collectors/mysql_common/key_axis.h"
#include "collectors/mysql_common/key_map.h"

namespace histkeeper {
namespace {

// Up to this multiple of the sample's size, reading everything costs no more than probing.
constexpr double kWholeTableFactor = 1.5;
// Probes crowd toward the newest rows, down to about the smallest share that an optimizer tells apart.
constexpr double kFinestTailShare = 0.0006;
// Beyond this, one probe across all partitions would touch too many pages.
constexpr size_t kPartitionsPerProbe = 16;
// Under a key of several columns, and across partitions, columns cluster in ways that need more, smaller blocks.
constexpr int kMappedBlockFactor = 3;
// A probe costs the server as much as reading dozens of rows, so smaller blocks save nothing.
constexpr int kSmallestBlock = 20;
// A scan may yield this many times more or fewer rows than the server's row count promised.
constexpr int kScanSlack = 3;
// InnoDB's row count can be this much too high, so a table that looks a little too large is counted.
constexpr double kRowCountSlack = 1.5;
// A key is dense while rows lie at most this far apart: a crowd between two probes then at most doubles a stratum.
constexpr long double kWidestSpacing = 2;
// ... with a margin on that, over the whole key.
constexpr double kLeastDensity = 0.6;
// Scattered deletes move a block's density by far less than this, so a larger step is the edge of a gap.
constexpr double kGapEdge = 0.3;
// An edge misplaces up to half a stratum, so one in this many probes misplaces 2.5% of the rows at worst.
constexpr size_t kProbesPerEdge = 20;
// Each border of a partition costs two more probes, so this keeps them to half as many again.
constexpr size_t kProbesPerBorder = 4;

// Where the blocks start, as shares of the rows: one anywhere in each stratum, so that
// they cannot fall into step with a rhythm in the data; the very first rows; and ever denser ones toward the end.
std::vector<double> probe_shares(int blocks, double finest_tail, uint64_t seed) {
  std::mt19937_64 random(seed);
  std::uniform_real_distribution<double> uniform;
  const double stratum = 1.0 / blocks;

  std::vector<double> shares = {0};
  for (int i = 0; i < blocks; ++i) shares.push_back((i + uniform(random)) * stratum);
  for (int halvings = 1; std::ldexp(stratum, -halvings) >= finest_tail; ++halvings)
    shares.push_back(1 - std::ldexp(stratum, -halvings));
  std::sort(shares.begin(), shares.end());
  return shares;
}

class KeySampler {
 public:
  KeySampler(MySqlConnection& connection, const TableInfo& table, const Columns& columns, const SampleRequest& request)
      : reader_(connection, table, columns), table_(table), request_(request), expected_rows_(table.rows) {
    if (request.part == SampleRequest::Part::After) {
      source_.condition = reader_.compare(0, ">", value_at(reader_.key_column(0).type, request.after_key));
      expected_rows_ = request.recent_rows;
    }
  }

  SampleBuffer run() {
    if (request_.part == SampleRequest::Part::Head) return head();
    const auto whole_limit = static_cast<int>(request_.rows * kWholeTableFactor);
    if (expected_rows_ <= kRowCountSlack * whole_limit &&
        reader_.count(source_, "TRUE", whole_limit + 1) <= whole_limit) {
      if (auto whole = reader_.read_whole(source_, whole_limit)) return finish(std::move(*whole), "read whole", true);
    }
    if (table_.key.empty()) throw NotSampleable("it has no primary key to sample through");
    for (size_t part = 0; part < table_.key.size(); ++part) {
      const Column& column = reader_.key_column(part);
      if (!can_cut_key(column))
        throw NotSampleable(fmt::format("its key has a column of type {}", upper(column.base_type)));
    }
    if (auto dense = probe_dense_key()) return finish(std::move(*dense), "probes of a dense integer key", true);
    // Only a key with a place for new rows repays its map, by samples that can be extended.
    if (!has_an_end() && scan_cost(table_) < request_.scan_below)
      throw NotSampleable("that is cheaper than mapping its key");
    reader_.forget_blocks();
    return probe_mapped_key();
  }

 private:
  int block_rows() const { return std::max(kSmallestBlock, request_.rows / request_.blocks); }
  std::vector<double> shares(int blocks) const {
    return probe_shares(blocks, kFinestTailShare * std::max(1.0, table_.rows / std::max(expected_rows_, 1.0)),
                        request_.seed);
  }

  SampleBuffer finish(SampleBuffer sample, std::string plan, bool in_key_order) const {
    sample.plan = std::move(plan);
    if (!in_key_order || table_.key.empty()) return sample;
    sample.keyed = has_an_end();
    return sample;
  }

  // Whether appended rows can be told from old ones by the leading column alone.
  bool has_an_end() const {
    const Column& leading = reader_.key_column(0);
    const bool has_positions = can_cut_key(leading) && (leading.type.is_number() || leading.type.is_temporal());
    return has_positions && (table_.key.size() == 1 || leading.type.is_temporal() || !reader_.leading_key_repeats());
  }

  SampleBuffer head() {
    SampleBuffer sample;
    SampleBlock block = reader_.read_block(source_, "TRUE", Order::Ascending, 0, block_rows());
    if (block.block.rows > 0) sample.add(std::move(block));
    return sample;
  }

  // Integer keys cannot lie closer than 1 apart. So where every probe finds them about that close, no crowd of rows
  // can hide between two probes, and the densities found give each block's rank.
  std::optional<SampleBuffer> probe_dense_key() {
    const ValueType& type = reader_.key_column(0).type;
    if (!is_integer(type.data_type) || table_.partitions.size() > kPartitionsPerProbe) return std::nullopt;
    const auto first = reader_.find_key(source_, "TRUE", Order::Ascending);
    const auto last = reader_.find_key(source_, "TRUE", Order::Descending);
    if (!first || !last) return std::nullopt;
    const long double low = position(type, first->front()).value_or(0);
    const long double span = position(type, last->front()).value_or(0) + 1 - low;
    if (table_.key.size() > 1) {
      head();
      reader_.forget_blocks();
      if (span < expected_rows_ / 2 || reader_.leading_key_repeats()) return std::nullopt;
    }
    if (span > kWidestSpacing * expected_rows_ && !is_dense_at(low + std::floor(span / 2))) return std::nullopt;

    std::vector<long double> starts;
    const long double tail_start = low + std::max(0.0L, span - block_rows());
    for (const double share : shares(request_.blocks)) {
      const long double start = low + std::floor(share * span);
      if (start + block_rows() <= tail_start && (starts.empty() || start >= starts.back() + block_rows()))
        starts.push_back(start);
    }
    starts.insert(starts.end(), {tail_start, low + span});

    SampleBuffer sample;
    std::vector<double> densities;
    long double read_up_to = low;
    std::vector<PlaceRange> ranges;
    // No wider than needed: MariaDB reads up to ten pages of a range just to estimate it.
    const long double width = std::ceil(block_rows() * std::clamp(span / expected_rows_, 1.0L, kWidestSpacing));
    for (size_t i = 0; i + 1 < starts.size(); ++i)
      ranges.push_back({starts[i], std::min(starts[i + 1], starts[i] + width)});
    reader_.read_ranges(source_, ranges, block_rows(), [&](size_t i, SampleBlock block) {
      const auto rows = static_cast<double>(block.block.rows);
      const long double end = rows == block_rows() ? block.last_key + 1 : ranges[i].end;
      const double density = rows / static_cast<double>(end - starts[i]);
      if (i > 0) sample.table_rows += static_cast<double>(starts[i] - read_up_to) * (densities.back() + density) / 2;
      block.block.start = sample.table_rows;
      sample.table_rows += rows;
      read_up_to = end;
      densities.push_back(density);
      if (rows > 0) sample.add(std::move(block));
    });
    if (reader_.leading_key_repeats() || !evenly_dense(densities)) return std::nullopt;
    return sample;
  }

  // A second opinion, since the server's row count can be far too low.
  bool is_dense_at(long double place) {
    const ValueType& type = reader_.key_column(0).type;
    const auto key =
        reader_.find_key(source_, reader_.compare(0, ">=", value_at(type, place)), Order::Ascending, kSmallestBlock);
    return key && position(type, key->front()) < place + (kWidestSpacing * kSmallestBlock);
  }

  // Each edge of a large gap is placed only to within a stratum, so there may be but a few.
  static bool evenly_dense(const std::vector<double>& densities) {
    size_t edges = 0;
    double sum = densities.front();
    for (size_t i = 1; i < densities.size(); ++i) {
      edges += std::abs(densities[i] - densities[i - 1]) > kGapEdge ? 1 : 0;
      sum += densities[i];
    }
    return edges * kProbesPerEdge <= densities.size() && sum >= kLeastDensity * static_cast<double>(densities.size());
  }

  SampleBuffer probe_mapped_key() {
    std::vector<Source> sources;
    for (const std::string& partition : table_.partitions) sources.push_back({partition, source_.condition});
    if (sources.empty()) sources.push_back(source_);
    const bool interleaved = table_.key.size() > 1 || sources.size() > 1;
    const int rows = std::max(kSmallestBlock, block_rows() / (interleaved ? kMappedBlockFactor : 1));
    const int blocks = std::max(1, request_.rows / rows);
    KeyMap map(reader_, sources, 2 * expected_rows_ / blocks, request_.key_map);

    std::vector<double> ranks;
    for (const double share : shares(blocks)) ranks.push_back(share * map.rows());
    // Neighbouring partitions have nothing in common, so no block may stand for rows across their border.
    if (const std::vector<double> ends = map.source_ends();
        ends.size() < static_cast<size_t>(blocks) / kProbesPerBorder) {
      for (const double end : ends) ranks.insert(ranks.end(), {end - 0.5, end});
    }
    std::sort(ranks.begin(), ranks.end());
    SampleBuffer sample;
    sample.table_rows = map.rows();
    map.read_blocks(ranks, rows, sample);
    sample.key_map = map.to_keep();
    return finish(std::move(sample), fmt::format("probes through a map of {} key ranges", map.range_count()),
                  sources.size() == 1);
  }

  KeyReader reader_;
  const TableInfo& table_;
  const SampleRequest& request_;
  Source source_;
  double expected_rows_;
};

}  // namespace

SampleBuffer sample_by_key(MySqlConnection& connection, const TableInfo& table, const Columns& columns,
                           const SampleRequest& request) {
  return KeySampler(connection, table, columns, request).run();
}

SampleBuffer sample_by_scan(MySqlConnection& connection, const TableInfo& table, const Columns& columns,
                            const SampleRequest& request) {
  const int rows = request.rows;
  const auto scan = [&](double table_rows) {
    const double rate = std::min(1.0, rows / std::max(table_rows, 1.0));
    std::optional<SampleBuffer> sample =
        KeyReader(connection, table, columns).read_at_random(rate, request.seed, kScanSlack * rows);
    if (!sample) throw StaleRowCount();
    sample->table_rows /= rate;
    sample->independent_rows = true;
    sample->plan = "a scan of every row";
    return std::move(*sample);
  };
  SampleBuffer sample = scan(table.rows);
  // After a mass delete the server's row count is too high, and so the chance too low.
  if (sample.table_rows * kScanSlack < table.rows) return scan(sample.table_rows);
  return sample;
}

}  // namespace histkeeper
