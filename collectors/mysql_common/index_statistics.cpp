#include "collectors/mysql_common/index_statistics.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/mysql_common/definitions.h"
#include "collectors/mysql_common/index_measurement.h"

namespace histkeeper {

IndexMeasurements CommonIndexStatistics::measure(const TableInfo& table, const IndexReadings& believed,
                                                 const MeasureRequest& request) {
  return measure_indexes(connection(), catalog_, sampler_, table, believed, request);
}

IndexReadings CommonIndexStatistics::read_optimizer(const TableInfo& table, double rows) {
  IndexReadings readings = {{"", {.rows_per_key = {std::max(rows, 1.0)}}}};
  for (const Index& index : table.indexes) {
    if (!index.parts.empty()) readings[index.name].rows_per_key.resize(index.parts.size());
  }
  if (readings.size() == 1) return readings;
  for (const Row& row : connection().query_definition(
           "SELECT index_name, seq_in_index, cardinality FROM information_schema.statistics WHERE " +
               names_table(connection(), table.name),
           table.name)) {
    const auto reading = readings.find(row.text(0));
    const auto length = static_cast<size_t>(row.integer(1));
    if (reading == readings.end() || length > reading->second.rows_per_key.size()) continue;
    double& figure = reading->second.rows_per_key[length - 1];
    if (row.cells[2]) figure = std::max(1.0, rows / std::max(row.number(2), 1.0));
    if (length == reading->second.rows_per_key.size() && table.find_index(row.text(0))->finds_one_row) figure = 1;
  }
  return readings;
}

std::map<std::string, Figures> CommonIndexStatistics::stored_if_visible(const TableInfo& table) {
  try {
    return stored(table);
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Denied) throw;
    return {};
  }
}

bool CommonIndexStatistics::is_shown_as(double stored_rows_per_key, double shown, double rows) {
  // The row count moves between two queries, and differs among partitions.
  constexpr double kRowCountSlack = 1.3;
  const double keys = rows / std::max(stored_rows_per_key, 1.0);
  return shown > 0 && (std::abs(keys - (rows / shown)) <= 1 || factor_between(keys, rows / shown) < kRowCountSlack);
}

LastingCure CommonIndexStatistics::cure_innodb(const TableInfo& table, const Index* index, double shortfall) {
  // InnoDB reads so many pages for each prefix whenever it counts anew.
  constexpr double kFewestPages = 100;
  constexpr double kMostPages = 2000;
  // InnoDB's own sample of that many pages may still be off by this factor.
  constexpr double kSampleError = 2;
  const std::string name = connection().qualified(table.name);
  const std::string analyze = fmt::format("ANALYZE TABLE {};", name);
  if (table.fixed_by) {
    return {*table.fixed_by + " keeps InnoDB from counting anew",
            fmt::format("ALTER TABLE {} STATS_AUTO_RECALC = 1; {}", name, analyze), kSampleError};
  }
  if (index == nullptr || table.kind != "InnoDB") return {"it has not been counted anew", analyze, kSampleError};
  if (shortfall > 1 && shortfall <= kSampleError * static_cast<double>(table.partitions.size()))
    return {"InnoDB counts the keys of one partition only, so name the index in the statement", "", shortfall};

  // It reads every leaf of an index that has no more than twice as many as it is to sample.
  const Rows size = connection().query_definition(
      "SELECT GREATEST(data_length, index_length) / @@innodb_page_size / 2 FROM information_schema.tables WHERE " +
          names_table(connection(), table.name),
      table.name);
  if (size.empty()) throw missing_table();
  const double pages = size.front().number(0);
  const double sampled = std::clamp(std::ceil(pages / kFewestPages) * kFewestPages, kFewestPages, kMostPages);
  return {"InnoDB samples too few pages of it",
          fmt::format("ALTER TABLE {} STATS_PERSISTENT = 1, STATS_SAMPLE_PAGES = {}; {}", name, sampled, analyze),
          kSampleError};
}

}  // namespace histkeeper
