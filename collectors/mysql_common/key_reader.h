// The statements of the sampler: each finds a key, measures a key range, or reads rows.
#pragma once

#include <optional>
#include <unordered_set>

#include "collectors/mysql_common/connection.h"
#include "collectors/sampler.h"

namespace histkeeper {

// The values of the key columns, or of the first few.
using Key = Strings;

// Rows to sample from: a table or one of its partitions, perhaps only above some key.
struct Source {
  std::string partition;
  std::string condition = "TRUE";
};

enum class Order : uint8_t { Ascending, Descending };

// Positions of the leading key column, from `start` to below `end`.
struct PlaceRange {
  long double start;
  long double end;
};

class KeyReader {
 public:
  KeyReader(MySqlConnection& connection, const TableInfo& table, Columns columns);

  const TableInfo& table() const { return table_; }
  const Column& key_column(size_t part) const { return *key_.at(part); }
  size_t statements() const { return statements_; }

  // "column OP value"
  std::string compare(size_t part, std::string_view op, const std::string& value) const;
  // The first `parts` columns equal those of `key`.
  std::string same_prefix(const Key& key, size_t parts) const;
  // Keys at or after `start`, in the order of the whole key.
  std::string from_key(const Key& start) const;

  std::optional<Key> find_key(const Source& source, const std::string& condition, Order order, int64_t skip = 0);
  // The storage engine's estimate, from a descent to each end of the range; nothing if the optimizer made none.
  std::optional<double> dive(const Source& source, const std::string& condition);
  // Counts no further than `most`.
  double count(const Source& source, const std::string& condition, double most);

  // Rows in ascending order, but for those that an earlier block had. The block's start is left at 0.
  SampleBlock read_block(const Source& source, const std::string& condition, Order order, int64_t skip, int rows);
  // Hands `take` the first `rows` of each range in turn, several ranges to a statement. The ranges ascend, and the
  // blocks are of use only if the leading key column does not repeat.
  void read_ranges(const Source& source, const std::vector<PlaceRange>& ranges, int rows,
                   const std::function<void(size_t, SampleBlock)>& take);
  // Reads all rows, unless there are more than `most`.
  std::optional<SampleBuffer> read_whole(const Source& source, int most);
  // Reads the table, but takes each row only with the chance `rate`.
  std::optional<SampleBuffer> read_at_random(double rate, uint64_t seed, int most);
  void forget_blocks() { seen_keys_.clear(); }
  // Whether two rows of a block shared the leading key column.
  bool leading_key_repeats() const { return leading_key_repeats_; }

 private:
  std::string from_where(const Source& source, const std::string& condition, std::string_view hint = "FORCE") const;
  std::string order_by(Order order) const;
  Key to_key(const Row& row) const;
  bool stays_in_memory();
  std::optional<SampleBuffer> read_all(const std::string& selection, Connection::Length length, int most);
  void append_row(SampleBlock& block, Fields fields);

  MySqlConnection& connection_;
  const TableInfo& table_;
  Columns columns_;
  Columns key_;
  std::string index_;
  std::string select_list_;  // the key, then the columns
  std::unordered_set<std::string> seen_keys_;
  bool leading_key_repeats_ = false;
  size_t statements_ = 0;
};

}  // namespace histkeeper
