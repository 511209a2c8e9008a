#include "collectors/mysql_common/key_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "collectors/count_sql.h"
#include "collectors/mysql_common/definitions.h"
#include "collectors/mysql_common/key_axis.h"

namespace histkeeper {

KeyReader::KeyReader(MySqlConnection& connection, const TableInfo& table, Columns columns)
    : connection_(connection), table_(table), columns_(std::move(columns)) {
  Strings expressions;
  for (const std::string& name : table.key) {
    key_.push_back(&table.column(name));
    expressions.push_back(connection.identifier(name));
  }
  for (const Column* column : columns_) expressions.push_back(select_expression(connection, *column));
  select_list_ = join(expressions, ", ");
  for (const Index& index : table.indexes) {
    if (index_.empty() && !index.hash && index.columns == table.key) index_ = connection.identifier(index.name);
  }
}

std::string KeyReader::compare(size_t part, std::string_view op, const std::string& value) const {
  const ValueType& type = key_column(part).type;
  const std::string constant = type.is_binary() ? "X'" + value.substr(2) + "'" : connection_.literal(value);
  return fmt::format("{} {} {}", connection_.identifier(key_column(part).name), op,
                     type.is_number() ? value : constant);
}

std::string KeyReader::same_prefix(const Key& key, size_t parts) const {
  std::string condition = "TRUE";
  for (size_t part = 0; part < parts; ++part) condition += " AND " + compare(part, "=", key[part]);
  return condition;
}

// Spelled out, since neither server turns (a, b) >= (1, 2) into a range.
std::string KeyReader::from_key(const Key& start) const {
  Strings cases;
  for (size_t part = 0; part < start.size(); ++part) {
    cases.push_back(same_prefix(start, part) + " AND " +
                    compare(part, part + 1 == start.size() ? ">=" : ">", start[part]));
  }
  return "(" + join(cases, " OR ") + ")";
}

std::string KeyReader::from_where(const Source& source, const std::string& condition, std::string_view hint) const {
  return fmt::format("FROM {}{}{} WHERE {} AND {}", connection_.qualified(table_.name),
                     source.partition.empty() ? "" : " PARTITION (" + connection_.identifier(source.partition) + ")",
                     index_.empty() ? "" : fmt::format(" {} INDEX ({})", hint, index_), source.condition, condition);
}

std::string KeyReader::order_by(Order order) const {
  const char* direction = order == Order::Descending ? " DESC" : "";
  return "ORDER BY " +
         join(table_.key, ", ", [&](const std::string& name) { return connection_.identifier(name) + direction; });
}

Key KeyReader::to_key(const Row& row) const {
  Key key;
  for (size_t part = 0; part < key_.size(); ++part) {
    const ValueType& type = key_[part]->type;
    key.push_back(type.is_binary() ? "0x" + to_hex(row.text(part)) : canonical(type, row.text(part)));
  }
  return key;
}

std::optional<Key> KeyReader::find_key(const Source& source, const std::string& condition, Order order, int64_t skip) {
  ++statements_;
  const Rows rows = connection_.query(fmt::format("SELECT {} {} {} LIMIT {}, 1", connection_.identifiers(table_.key),
                                                  from_where(source, condition), order_by(order), skip));
  if (rows.empty()) return std::nullopt;
  return to_key(rows.front());
}

std::optional<double> KeyReader::dive(const Source& source, const std::string& condition) {
  ++statements_;
  const Flavor& flavor = connection_.flavor();
  const Row plan = connection_.query_row(
      fmt::format("{} SELECT 1 {}", flavor.explain,
                  from_where(source, condition, flavor.dives_into_forced_index ? "FORCE" : "USE")));
  if (plan.text(connection_.field_index("type")) != "range") return std::nullopt;
  return plan.number(connection_.field_index("rows"));
}

double KeyReader::count(const Source& source, const std::string& condition, double most) {
  ++statements_;
  return connection_.query_row(count_sql("SELECT 1 " + from_where(source, condition), most)).number(0);
}

void KeyReader::append_row(SampleBlock& block, Fields fields) {
  block.columns.resize(columns_.size());
  for (size_t i = 0; i < columns_.size(); ++i) {
    const auto& field = fields[key_.size() + i];
    field ? pack_cell(block.columns[i], canonical_field(*columns_[i], *field))
          : pack_cell(block.columns[i], std::nullopt);
  }
  const bool has_place = !key_.empty() && can_cut_key(*key_[0]);
  const long double place = has_place ? position(key_[0]->type, fields[0].value_or("")).value_or(0) : 0;
  if (block.block.rows++ == 0) {
    block.first_key = place;
  } else if (place == block.last_key) {
    leading_key_repeats_ = true;
  }
  block.last_key = place;
}

SampleBlock KeyReader::read_block(const Source& source, const std::string& condition, Order order, int64_t skip,
                                  int rows) {
  ++statements_;
  Rows found = connection_.query(fmt::format("SELECT {} {} {} LIMIT {}, {}", select_list_,
                                             from_where(source, condition), order_by(order), skip, rows));
  if (order == Order::Descending) std::reverse(found.begin(), found.end());
  SampleBlock block;
  for (const Row& row : found) {
    std::string key;
    for (size_t part = 0; part < key_.size(); ++part) pack_cell(key, row.cells[part]);
    if (seen_keys_.insert(std::move(key)).second) append_row(block, views_of(row.cells));
  }
  return block;
}

void KeyReader::read_ranges(const Source& source, const std::vector<PlaceRange>& ranges, int rows,
                            const std::function<void(size_t, SampleBlock)>& take) {
  // The optimizer's time grows with the square of an OR list, and a statement holds the table's lock.
  constexpr size_t kRangesPerStatement = 20;
  const ValueType& type = key_column(0).type;
  for (size_t first = 0; first < ranges.size(); first += kRangesPerStatement) {
    const auto batch = std::span(ranges).subspan(first, std::min(kRangesPerStatement, ranges.size() - first));
    long double places = 0;
    const std::string condition = join(batch, " OR ", [&](const PlaceRange& range) {
      places += range.end - range.start;
      return compare(0, ">=", value_at(type, range.start)) + " AND " + compare(0, "<=", value_at(type, range.end - 1));
    });
    std::vector<SampleBlock> blocks(batch.size());
    size_t at = 0;
    long double previous = NAN;
    ++statements_;
    connection_.stream(fmt::format("SELECT {} {} {} LIMIT {:.0f}", select_list_,
                                   from_where(source, "(" + condition + ")"), order_by(Order::Ascending), places + 1),
                       [&](Fields fields) {
                         const long double place = position(type, fields[0].value_or("")).value_or(0);
                         if (std::exchange(previous, place) == place) leading_key_repeats_ = true;
                         while (at + 1 < batch.size() && place >= batch[at].end) ++at;
                         if (std::cmp_less(blocks[at].block.rows, rows)) append_row(blocks[at], fields);
                       });
    for (size_t i = 0; i < blocks.size(); ++i) take(first + i, std::move(blocks[i]));
  }
}

std::optional<SampleBuffer> KeyReader::read_whole(const Source& source, int most) {
  return read_all(
      fmt::format("{} {} {}", select_list_, from_where(source, "TRUE"), key_.empty() ? "" : order_by(Order::Ascending)),
      Connection::Length::Brief, most);
}

// Whether a second visit finds the table's pages still cached.
bool KeyReader::stays_in_memory() {
  return table_.kind == "InnoDB" &&
         table_.rows * table_.row_bytes <
             connection_.query_row("SELECT @@innodb_buffer_pool_size * @@innodb_old_blocks_pct / 100").number(0);
}

// Half of a scan's work is to decode the columns of rows that are not drawn. So where it can, it reads only the keys.
// Buffered on the server, since a result that trickles in would leave no moment to look for waiting clients.
std::optional<SampleBuffer> KeyReader::read_at_random(double rate, uint64_t seed, int most) {
  const std::string drawn = from_where({}, fmt::format("RAND({}) < {}", static_cast<uint32_t>(seed), rate));
  if (index_.empty() || !stays_in_memory())
    return read_all(fmt::format("SQL_BUFFER_RESULT {} {}", select_list_, drawn), Connection::Length::Long, most);
  Strings keys;
  Strings matches;
  for (const std::string& name : table_.key) {
    const std::string alias = fmt::format("histkeeper_key_{}", keys.size());
    keys.push_back(connection_.identifier(name) + " AS " + alias);
    matches.push_back(connection_.identifier(name) + " = " + alias);
  }
  return read_all(
      fmt::format("{} FROM (SELECT {} {} LIMIT {}) AS histkeeper_drawn STRAIGHT_JOIN {} FORCE INDEX ({}) ON {}",
                  select_list_, join(keys, ", "), drawn, most + 1, connection_.qualified(table_.name), index_,
                  join(matches, " AND ")),
      Connection::Length::Long, most);
}

std::optional<SampleBuffer> KeyReader::read_all(const std::string& selection, Connection::Length length, int most) {
  constexpr size_t kRowsPerBlock = 150;
  SampleBuffer sample;
  SampleBlock block;
  const auto finish_block = [&] {
    block.block.start = sample.table_rows;
    sample.table_rows += static_cast<double>(block.block.rows);
    if (block.block.rows > 0) sample.add(std::exchange(block, {}));
  };
  connection_.stream_giving_way(fmt::format("SELECT {} LIMIT {}", selection, most + 1), table_.name, length,
                                [&](Fields fields) {
                                  append_row(block, fields);
                                  if (block.block.rows == kRowsPerBlock) finish_block();
                                });
  finish_block();
  if (sample.table_rows > most) return std::nullopt;
  return sample;
}

}  // namespace histkeeper
