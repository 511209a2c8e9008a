#include "collectors/mysql_common/index_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <span>

#include "collectors/count_sql.h"
#include "collectors/mysql_common/values.h"

namespace histkeeper {
namespace {

// A jump costs as much as reading a few dozen entries, in each partition.
constexpr double kFewestRowsPerJump = 50;

std::string starts_with_pattern(const std::string& text) {
  return replace_all(replace_all(replace_all(text, "!", "!!"), "%", "!%"), "_", "!_") + "%";
}

}  // namespace

IndexReader::IndexReader(MySqlConnection& connection, const TableInfo& table, const Index& index)
    : connection_(connection), table_(table), index_(index) {
  for (size_t i = 0; i < index.parts.size(); ++i) {
    const auto& [characters, expression] = index.parts[i];
    const Column* column = table.find(index.columns[i]);
    if (column == nullptr && expression.empty()) {
      parts_.clear();
      return;
    }
    Column& part =
        parts_.emplace_back(column != nullptr ? *column : Column{.type = {.collation_id = kBinaryCollation}});
    part.type.max_length = 0;
    part.expression = column != nullptr ? connection.identifier(column->name) : "CAST((" + expression + ") AS BINARY)";
    if (characters > 0) part.expression = fmt::format("LEFT({}, {})", part.expression, characters);
  }
}

Obstacle IndexReader::obstacle() const {
  if (parts_.empty()) return "it holds an expression or a hidden column that cannot be selected";
  return std::nullopt;
}

std::string IndexReader::from() const {
  return fmt::format("FROM {} FORCE INDEX ({})", connection_.qualified(table_.name),
                     connection_.identifier(index_.name));
}

std::string IndexReader::grouped(size_t length) const {
  return fmt::format("{} GROUP BY {} ORDER BY NULL", from(),
                     join(std::span(parts_).first(length), ", ", [](const Column& part) { return part.expression; }));
}

bool IndexReader::can_look_up(size_t length) const {
  for (size_t i = 0; i < length; ++i) {
    if (parts_[i].name.empty() || (index_.parts[i].characters > 0 && i + 1 < length)) return false;
  }
  return true;
}

std::string IndexReader::equals(size_t part, const Cell& value) const {
  const Column& column = parts_[part];
  const std::string name = connection_.identifier(column.name);
  if (!value) return name + " IS NULL";
  const size_t characters = index_.parts[part].characters;
  const bool is_binary = column.type.is_binary();
  const std::string text = is_binary ? from_hex(value->substr(2)) : *value;
  if (characters == 0 || (is_binary ? text.size() : count_characters(text)) < characters)
    return name + " = " + sql_constant(connection_, column, *value);
  const std::string pattern = starts_with_pattern(text);
  return fmt::format("{} LIKE {} ESCAPE '!'", name,
                     is_binary ? "X'" + to_hex(pattern) + "'" : connection_.literal(pattern));
}

std::vector<double> IndexReader::look_up(const std::vector<Cells>& keys) {
  const std::string counts = join(keys, ", ", [&](const Cells& key) {
    Strings conditions;
    for (size_t part = 0; part < key.size(); ++part) conditions.push_back(equals(part, key[part]));
    return "(" + count_sql(fmt::format("SELECT 1 {} WHERE {}", from(), join(conditions, " AND ")), kLongestLookup) +
           ") AS n";
  });
  std::vector<double> rows;
  connection_.stream_giving_way("SELECT " + counts, table_.name, Connection::Length::Brief, [&](Fields fields) {
    for (const auto& field : fields) rows.push_back(parse_number<double>(field.value_or("")).value_or(0));
  });
  return rows;
}

std::optional<RowsPerKey> IndexReader::count_by_skipping(size_t length, double table_rows, const RowsPerKey& estimate,
                                                         double most_jumps) {
  const double jumps = std::min(most_jumps, table_rows / kFewestRowsPerJump);
  const double most = std::floor(jumps / static_cast<double>(std::max<size_t>(table_.partitions.size(), 1)));
  if (table_rows / estimate.estimate >= most) return std::nullopt;
  const std::string keys = fmt::format("SELECT 1 {} LIMIT {}", grouped(length), most);
  const Row plan = connection_.query_row(fmt::format("{} {}", connection_.flavor().explain, keys));
  const std::string extra = plan.text(connection_.field_index("Extra"));
  if (!contains(split(extra, ';'), "Using index for group-by")) return std::nullopt;
  const double found = connection_.query_giving_way(count_sql(keys), table_.name).at(0).number(0);
  // The sample has missed most of the keys, and only a scan can tell how many.
  if (found >= most) return std::nullopt;
  return RowsPerKey::about(std::max(1.0, table_rows / std::max(found, 1.0)), estimate.value_share);
}

RowsPerKey IndexReader::count(size_t length) {
  const std::string has_values = join(std::span(parts_).first(length), " AND ",
                                      [](const Column& part) { return part.expression + " IS NOT NULL"; });
  const Row counts =
      connection_
          .query_giving_way(
              fmt::format(
                  "SELECT COUNT(*), SUM(n), SUM(with_values) FROM (SELECT COUNT(*) AS n, SUM({}) AS with_values "
                  "{}) AS found",
                  has_values, grouped(length)),
              table_.name)
          .at(0);
  const double rows = std::max(counts.number(1), 1.0);
  RowsPerKey counted = RowsPerKey::exactly(rows / std::max(counts.number(0), 1.0));
  counted.value_share = counts.number(2) / rows;
  return counted;
}

}  // namespace histkeeper
