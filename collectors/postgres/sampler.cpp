#include "collectors/postgres/sampler.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/seed.h"
#include "collectors/postgres/catalog.h"
#include "collectors/postgres/row_sampler.h"

namespace histkeeper {
namespace {

// Neighbours on a page are alike, so a few rows from each of many pages tell the most.
constexpr double kRowsPerPage = 3;
// Where the key's tail shows the new rows, a quarter of those pages will do for the rest.
constexpr double kRowsPerPageBesideTail = 12;
// 40 MB of reads: a sixth of the pages that the server's own ANALYZE takes.
constexpr double kMostPages = 5000;
// New rows are spread over this many probes of the key's tail, each of which stays on about one page.
constexpr int kTailProbes = 24;
constexpr int kTailProbeRows = 20;
// A longer tail is seen well enough by TABLESAMPLE.
constexpr double kLargestTailShare = 0.05;
// A page of the default size holds no more rows than this.
constexpr int kMostRowsOnPage = 291;
// Bounds the result where the server's row count is far too low.
constexpr int kMostRowsFactor = 20;

class PageSampler {
 public:
  PageSampler(PostgresConnection& connection, const TableInfo& table, const Columns& columns,
              const SampleRequest& request)
      : connection_(connection),
        table_(table),
        columns_(columns),
        request_(request),
        from_(connection.qualified(table.name)) {
    select_list_ = select_list(connection, columns);
    if (!table.key.empty() && table.column(table.key[0]).type.data_type == DataType::Int)
      key_ = "t." + connection.identifier(table.key[0]);
    sample_.random_blocks = true;
  }

  SampleBuffer run() {
    const double pages = table_.rows * table_.row_bytes / 8192;
    const double wanted_pages =
        std::min(kMostPages, request_.rows / (key_.empty() ? kRowsPerPage : kRowsPerPageBesideTail));
    const double page_share = table_.has_remote_rows ? 1 : std::min(1.0, wanted_pages / std::max(pages, 1.0));
    const double row_share = std::min(1.0, request_.rows / std::max(table_.rows * page_share, 1.0));
    if (page_share * row_share >= 1 || table_.has_remote_rows) key_.clear();
    connection_.query(fmt::format("SELECT setseed({})", static_cast<double>(request_.seed % kSeeds) / kSeeds));
    std::string body = "true";
    long double tail_start = 0;
    long double stride = 0;
    if (!key_.empty()) {
      const Row ends = connection_.query_row(fmt::format("SELECT min({0}), max({0}) FROM {1} t", key_, from_));
      const long double span = static_cast<long double>(ends.integer(1)) - ends.integer(0);
      stride =
          span < table_.rows / 2
              ? 0
              : std::floor(span * std::min(kLargestTailShare, 2 * request_.recent_rows / table_.rows) / kTailProbes);
      tail_start = ends.integer(1) - (stride * kTailProbes) + 1;
      if (stride > 0) body = fmt::format("{} < {:.0f}", key_, tail_start);
      read(fmt::format("SELECT 0, 0, {} FROM {} t ORDER BY {} LIMIT {}", select_list_, from_, key_, kTailProbeRows),
           [](auto&) { return 1.0; });
    }
    const HeapTail heap = stride == 0 && page_share * row_share < 1 ? find_heap_tail() : HeapTail{};
    if (heap.pages > 0) body = fmt::format("t.ctid < '({:.0f},0)'", heap.start);
    read(fmt::format("SELECT t.tableoid || ' ' || (t.ctid::text::point)[0], 0, {} FROM {} t {} WHERE random() < {} AND "
                     "{} {} LIMIT {}",
                     select_list_, from_, page_share < 1 ? table_sample(page_share) : "", row_share, body,
                     key_.empty() ? "" : "ORDER BY " + key_, kMostRowsFactor * request_.rows),
         [&](auto&) { return 1 / (page_share * row_share); });
    if (stride > 0) read_tail(tail_start, stride);
    if (heap.pages > 0) read_heap_tail(heap);
    sample_.plan = stride > 0 ? "TABLESAMPLE and the key's tail" : "TABLESAMPLE";
    if (heap.pages > 0) sample_.plan += " and the last pages";
    return std::move(sample_);
  }

 private:
  // The last pages of a table, where appended rows lie unless they have filled the space of deleted ones.
  struct HeapTail {
    double start = 0;
    double pages = 0;
    double rows_per_page = 0;
  };

  // It is empty where no rows are new, and for a parent, whose rows lie in its children.
  HeapTail find_heap_tail() {
    if (request_.recent_rows <= 0 || table_.has_remote_rows || has_inherited_statistics(table_)) return {};
    const double pages =
        connection_
            .query_row(fmt::format("SELECT pg_relation_size({}::regclass) / current_setting('block_size')::int",
                                   connection_.literal(from_)))
            .number(0);
    const double tail = std::ceil(pages * std::min(kLargestTailShare, 2 * request_.recent_rows / table_.rows));
    return {pages - tail, tail, table_.rows / std::max(pages, 1.0)};
  }

  // The rows are asked for by their places, since only PostgreSQL 14 and later can scan a range of pages.
  void read_heap_tail(const HeapTail& tail) {
    const double probes = std::min<double>(kTailProbes, tail.pages);
    const double row_share = std::min(1.0, kTailProbes * kTailProbeRows / (probes * tail.rows_per_page));
    Strings pages;
    for (int probe = 1; probe <= probes; ++probe)
      pages.push_back(fmt::format("{:.0f}", tail.start + std::ceil(probe * tail.pages / probes) - 1));
    read(fmt::format("SELECT (t.ctid::text::point)[0], 0, {} FROM {} t WHERE t.ctid = ANY (ARRAY(SELECT "
                     "format('(%s,%s)', page, place)::tid "
                     "FROM unnest(ARRAY[{}]) page, generate_series(1, {}) place WHERE random() < {})) ORDER BY t.ctid",
                     select_list_, from_, join(pages, ", "), kMostRowsOnPage, row_share),
         [&](auto&) { return tail.pages / probes / row_share; });
  }

  // A seed picks the same pages in every partition, which makes for a noisier sample. So a parent gets one only in a
  // run that is meant to be repeated.
  std::string table_sample(double page_share) const {
    const bool repeatable = !has_inherited_statistics(table_) || fixed_seed();
    return fmt::format("TABLESAMPLE SYSTEM ({}){}", 100 * page_share,
                       repeatable ? fmt::format(" REPEATABLE ({})", request_.seed % kSeeds) : "");
  }

  // Each row of the query starts with a name for its block, and the distance of its key from the block's start.
  void read(const std::string& sql, const std::function<double(const SampleBlock&)>& row_weight) {
    SampleBlock block;
    std::string name;
    const auto finish_block = [&] {
      if (block.block.rows == 0) return;
      block.block.start = sample_.table_rows;
      block.block.row_weight = row_weight(block);
      sample_.table_rows += block.block.row_weight * static_cast<double>(block.block.rows);
      sample_.add(std::exchange(block, {}));
    };
    connection_.stream_giving_way(sql, table_.name, Connection::Length::Brief, [&](Fields fields) {
      if (fields[0] != name) finish_block();
      name = fields[0].value_or("");
      block.last_key = parse_number<double>(fields[1].value_or("")).value_or(0);
      block.columns.resize(columns_.size());
      for (size_t i = 0; i < columns_.size(); ++i) {
        pack_field(block.columns[i], *columns_[i], fields[i + 2]);
      }
      ++block.block.rows;
    });
    finish_block();
  }

  void read_tail(long double start, long double stride) {
    read(fmt::format("SELECT p.* FROM (SELECT ({0:.0f} + {1:.0f}::numeric * generate_series(0, {2} - 1))::bigint AS "
                     "first) s, LATERAL ("
                     "SELECT s.first, {3} - s.first, {4} FROM {5} t WHERE {3} BETWEEN s.first AND s.first + ({1:.0f} - "
                     "1) ORDER BY {3} LIMIT {6}) p",
                     start, stride, kTailProbes, key_, select_list_, from_, kTailProbeRows),
         [&](const SampleBlock& block) {
           return block.block.rows < kTailProbeRows ? 1 : static_cast<double>(stride / (block.last_key + 1));
         });
  }

  PostgresConnection& connection_;
  const TableInfo& table_;
  const Columns& columns_;
  const SampleRequest& request_;
  std::string from_;
  std::string select_list_;
  std::string key_;
  SampleBuffer sample_;
};

}  // namespace

SampleBuffer PostgresSampler::sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) {
  if (table.has_remote_rows) throw NotSampleable("a foreign table can only be read whole");
  if (table.unsampleable) throw NotSampleable(*table.unsampleable);
  if (request.for_building) return sample_rows(connection_, table, columns, request);
  return PageSampler(connection_, table, columns, request).run();
}

SampleBuffer PostgresSampler::scan(const TableInfo& table, const Columns& columns, const SampleRequest& request) {
  if (table.unsampleable) throw NotSampleable(*table.unsampleable);
  return PageSampler(connection_, table, columns, {.rows = request.rows, .seed = request.seed}).run();
}

bool PostgresSampler::is_comparable(const Column& /*column*/, const CellViews& sampled) {
  return std::none_of(sampled.begin(), sampled.end(), [](const auto& cell) {
    return cell && (cell->size() >= kCutValue || cell->find("\uFFFD") != std::string::npos);
  });
}

}  // namespace histkeeper
