// The statements that measure one index: each looks keys up, or counts them.
#pragma once

#include "collectors/mysql_common/connection.h"
#include "stats/keys/rows_per_key.h"

namespace histkeeper {

class IndexReader {
 public:
  // A lookup stops counting at this many rows, which fill a few pages of an index.
  static constexpr double kLongestLookup = 1000;

  IndexReader(MySqlConnection& connection, const TableInfo& table, const Index& index);

  const Index& index() const { return index_; }
  // Why it cannot be measured.
  Obstacle obstacle() const;
  // As columns that a sampler can read, each with its `expression`. None if there is an obstacle.
  const std::vector<Column>& parts() const { return parts_; }

  // Whether a lookup by so many parts reads no rows of other keys.
  bool can_look_up(size_t length) const;
  // The rows of each key, up to kLongestLookup.
  std::vector<double> look_up(const std::vector<Cells>& keys);

  // Nothing unless the server can jump from each key to the next, and that takes at most so many jumps.
  std::optional<RowsPerKey> count_by_skipping(size_t length, double table_rows, const RowsPerKey& estimate,
                                              double most_jumps);
  // Scans the index; for a part that is cut or an expression, the table.
  RowsPerKey count(size_t length);

 private:
  std::string from() const;
  std::string grouped(size_t length) const;
  std::string equals(size_t part, const Cell& value) const;

  MySqlConnection& connection_;
  const TableInfo& table_;
  const Index& index_;
  std::vector<Column> parts_;
};

}  // namespace histkeeper
