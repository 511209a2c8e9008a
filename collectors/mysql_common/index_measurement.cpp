#include "collectors/mysql_common/index_measurement.h"

#include <fmt/format.h>

#include <algorithm>
#include <random>

#include "collectors/mysql_common/index_reader.h"
#include "stats/keys/key_tally.h"

namespace histkeeper {
namespace {

// The sample has as many rows as a check's, but spreads them over twice as many pages.
constexpr int kMeasuredRows = 1600;
constexpr int kMeasuredBlocks = 64;
// The map of a key costs such a sample as much as a scan of this many narrow rows.
constexpr double kMapCost = 150'000;
constexpr size_t kLookupsPerRound = 24;
constexpr int kMostRounds = 4;
// Bounds that are no further apart pin a figure down well enough to install it.
constexpr double kTightBounds = 2;

// From key to key of an index: so many take a few milliseconds, and so many half a second.
constexpr double kCheapJumps = 2000;
constexpr double kMostJumps = 200'000;

// Whether the optimizer's figure may be far off, and the bounds do not say so, or not what the true one is.
bool is_in_doubt(const RowsPerKey& estimate, double believed) {
  if (believed == 0 || estimate.likely_error(believed) < kDoubtful) return false;
  const double most_error = std::max(factor_between(believed, estimate.low), factor_between(believed, estimate.high));
  return estimate.high > kTightBounds * estimate.low ||
         (estimate.sure_error(believed) < kFarOff && most_error >= kFarOff);
}

class Measurer {
 public:
  Measurer(MySqlConnection& connection, Catalog& catalog, Sampler& sampler, const TableInfo& table,
           const MeasureRequest& request)
      : connection_(connection),
        catalog_(catalog),
        sampler_(sampler),
        table_(table),
        request_(request),
        random_(request.seed) {}

  IndexMeasurements run(const IndexReadings& believed) {
    std::vector<IndexReader> readers;
    for (const Index& index : table_.indexes) {
      if (!index.parts.empty()) readers.emplace_back(connection_, table_, index);
    }
    IndexMeasurements found;
    Obstacle no_sample = obstacle_of([&] { draw_sample(readers); });
    found[""] = no_sample ? IndexMeasurement{.obstacle = no_sample} : IndexMeasurement{{table_rows()}};
    for (IndexReader& reader : readers) {
      IndexMeasurement& measurement = found[reader.index().name];
      const auto reading = believed.find(reader.index().name);
      measurement.obstacle = no_sample ? no_sample : reader.obstacle();
      if (!measurement.obstacle && reading != believed.end())
        measurement.obstacle = obstacle_of([&] { measurement.prefixes = measure(reader, reading->second); });
    }
    return found;
  }

 private:
  struct SampledPart {
    SampledCells read;
    Ranks ranks;
  };

  Obstacle obstacle_of(const std::function<void()>& work) const {
    try {
      work();
      return std::nullopt;
    } catch (const NotSampleable& obstacle) {
      return obstacle.what();
    } catch (const Error& error) {
      if (ends_connection(error) || kind_of(error) == ServerError::Kind::Busy) throw;
      return error_without_values(error);
    }
  }

  bool is_scannable() const { return may_scan(table_, request_.most_scanned_bytes); }

  void draw_sample(const std::vector<IndexReader>& readers) {
    std::map<std::string, const Column*> by_sql;
    for (const IndexReader& reader : readers) {
      for (const Column& part : reader.parts()) by_sql[part.expression] = &part;
    }
    Columns columns;
    for (const auto& [sql, part] : by_sql) columns.push_back(part);
    // A table without indexes is sampled for its row count alone.
    const Column constant{.type = {.data_type = DataType::Int}, .expression = "0"};
    if (columns.empty()) columns.push_back(&constant);
    const SampleRequest request{.rows = kMeasuredRows,
                                .blocks = kMeasuredBlocks,
                                .seed = request_.seed,
                                .scan_below = is_scannable() ? kMapCost : 0};
    const SampleBuffer sample = sampler_.draw(
        table_, columns, request,
        {.most_scanned_bytes = request_.most_scanned_bytes, .on_counted = [&](double rows) { table_.rows = rows; }});
    layout_ = sample.layout();
    for (size_t i = 0; i < columns.size(); ++i) {
      SampledPart& part = sampled_[columns[i]->expression];
      part.read = sample.column(i);
      part.ranks = catalog_.sort(*columns[i], part.read.cells).ranked().rows;
    }
  }

  RowsPerKey table_rows() const {
    const double rows = std::max(layout_.table_rows, 1.0);
    return layout_.is_whole_table() ? RowsPerKey::exactly(rows) : RowsPerKey::about(rows);
  }

  std::vector<RowsPerKey> measure(IndexReader& reader, const IndexReading& believed) {
    std::vector<RowsPerKey> prefixes;
    for (size_t length = 1; length <= reader.parts().size(); ++length) {
      const bool is_unique = length == reader.parts().size() && reader.index().finds_one_row;
      prefixes.push_back(is_unique ? RowsPerKey::exactly(1)
                                   : measure_prefix(reader, length, believed.rows_per_key.at(length - 1)));
    }
    return prefixes;
  }

  RowsPerKey measure_prefix(IndexReader& reader, size_t length, double believed) {
    std::vector<Ranks> parts;
    for (size_t i = 0; i < length; ++i) parts.push_back(sampled_.at(reader.parts()[i].expression).ranks);
    KeyTally tally(layout_, parts);
    if (layout_.is_whole_table()) return tally.rows_per_key();
    for (int round = 0; round < kMostRounds && reader.can_look_up(length); ++round) {
      if (!look_up(reader, length, tally)) break;
      if (tally.is_steady() && (believed == 0 || tally.rows_per_key().likely_error(believed) < kDoubtful)) break;
    }
    if (request_.exact) return reader.count(length);
    RowsPerKey estimate = tally.rows_per_key();
    const double jumps = is_in_doubt(estimate, believed) ? kMostJumps : kCheapJumps;
    estimate = reader.count_by_skipping(length, layout_.table_rows, estimate, jumps).value_or(estimate);
    return is_in_doubt(estimate, believed) && is_scannable() ? reader.count(length) : estimate;
  }

  // Returns false if there was nothing to look up.
  bool look_up(IndexReader& reader, size_t length, KeyTally& tally) {
    const std::vector<size_t> rows = tally.rows_to_look_up(kLookupsPerRound, std::uniform_real_distribution()(random_));
    if (rows.empty()) return false;
    std::vector<Cells> keys;
    for (const size_t row : rows) {
      Cells& key = keys.emplace_back();
      for (size_t i = 0; i < length; ++i) key.emplace_back(sampled_.at(reader.parts()[i].expression).read.cells[row]);
    }
    const std::vector<double> found = reader.look_up(keys);
    for (size_t i = 0; i < rows.size(); ++i) {
      // A row may have been changed since it was sampled.
      if (found[i] > 0) tally.add_lookup(rows[i], found[i], found[i] >= IndexReader::kLongestLookup);
    }
    return true;
  }

  MySqlConnection& connection_;
  Catalog& catalog_;
  Sampler& sampler_;
  TableInfo table_;
  const MeasureRequest& request_;
  std::mt19937_64 random_;
  SampleLayout layout_;
  std::map<std::string, SampledPart> sampled_;  // by the part's SQL
};

}  // namespace

IndexMeasurements measure_indexes(MySqlConnection& connection, Catalog& catalog, Sampler& sampler,
                                  const TableInfo& table, const IndexReadings& believed,
                                  const MeasureRequest& request) {
  return Measurer(connection, catalog, sampler, table, request).run(believed);
}

}  // namespace histkeeper
