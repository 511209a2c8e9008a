#include "collectors/postgres/row_sampler.h"

#include <fmt/format.h>
#include <cmath>

#include "collectors/postgres/catalog.h"

namespace histkeeper {
namespace {

// A purge cuts a block, so one holds about 0.1% of the table.
constexpr size_t kRowsPerPack = 30;
// Up to this multiple of the sample's size, the table is read whole.
constexpr double kWholeTable = 1.5;
// A draw that yields this many times more or fewer rows than the server's count promised is repeated.
constexpr double kDrawSlack = 3;
constexpr int kMostDraws = 12;
// Following more new rows through the index costs as much as a new sample.
constexpr double kMostAppended = 500'000;
constexpr double kPageBytes = 8192;
constexpr int64_t kMostRowsPerPage = 2048;

// Turns a ctid such as "(12,3)" into a number that ascends through the table's storage.
std::string storage_place(std::string_view ctid) {
  const size_t comma = ctid.find(',');
  return std::to_string((parse_number<int64_t>(ctid.substr(1, comma - 1)).value_or(0) * kMostRowsPerPage) +
                        parse_number<int64_t>(ctid.substr(comma + 1, ctid.size() - comma - 2)).value_or(0));
}

class RowSampler {
 public:
  RowSampler(PostgresConnection& connection, const TableInfo& table, const Columns& columns,
             const SampleRequest& request)
      : connection_(connection),
        table_(table),
        columns_(columns),
        request_(request),
        key_column_(table.key.size() == 1 ? table.find(table.key[0]) : nullptr) {
    if (key_column_ != nullptr &&
        (key_column_->skipped || (key_column_->type.data_type != DataType::Int && !key_column_->type.is_temporal())))
      key_column_ = nullptr;
    key_ = key_column_ == nullptr ? "0" : "t." + connection.identifier(key_column_->name);
    select_ = fmt::format("SELECT {}, t.ctid, {} FROM {} t", key_, select_list(connection, columns),
                          connection.qualified(table.name));
  }

  SampleBuffer run() {
    if (request_.part == SampleRequest::Part::All) return draw_all();
    if (key_column_ == nullptr || request_.recent_rows > kMostAppended) throw NotSampleable("a new sample costs less");
    request_.part == SampleRequest::Part::Head ? read_end("ASC") : draw_appended();
    return finish();
  }

 private:
  SampleBuffer draw_all() {
    double rows = table_.rows;
    for (int draws = 0; draws < kMostDraws; ++draws) {
      sample_ = {};
      const double share = rows <= kWholeTable * request_.rows ? 1 : request_.rows / rows;
      const double most = std::floor(kDrawSlack * request_.rows);
      const double drawn = share < 1 ? draw(share, most) : read(fmt::format("{} LIMIT {:.0f}", select_, most), 1);
      if (drawn < most && share == 1) {
        sample_.plan = "read whole";
        return std::move(sample_);
      }
      if (drawn < most && drawn > request_.rows / kDrawSlack) return finish();
      rows = drawn < most ? drawn / share : 2 * most / share;
    }
    throw NotSampleable("its size keeps changing");
  }

  double draw(double share, double most) {
    const double page_share =
        std::max(share, request_.rows * kPageBytes / std::max(table_.rows * table_.row_bytes, 1.0));
    const uint64_t seed = request_.seed % kSeeds;
    std::string rest = fmt::format("TABLESAMPLE BERNOULLI ({}) REPEATABLE ({}) WHERE true", 100 * share, seed);
    if (page_share < 1) {
      // A seed would pick the same pages in every partition.
      const std::string repeatable = has_inherited_statistics(table_) ? "" : fmt::format(" REPEATABLE ({})", seed);
      rest =
          fmt::format("TABLESAMPLE SYSTEM ({}){} WHERE {}", 100 * page_share, repeatable, chance(share / page_share));
    }
    if (key_column_ == nullptr) return read(fmt::format("{} {} LIMIT {:.0f}", select_, rest, most), 1 / share);
    read_end("ASC");
    const double drawn = read(fmt::format("{} {} ORDER BY {} LIMIT {:.0f}", select_, rest, key_, most), 1 / share);
    read_end("DESC");
    return drawn;
  }

  void draw_appended() {
    const std::string above =
        fmt::format("{} > {}", key_, connection_.literal(value_at(key_column_->type, request_.after_key)));
    const Row counted = connection_.query_row(
        fmt::format("SELECT count(*), max(k) FROM (SELECT {0} AS k FROM {1} t WHERE {2} ORDER BY {0} LIMIT {3:.0f}) s",
                    key_, connection_.qualified(table_.name), above, kMostAppended));
    const double rows = counted.number(0);
    if (rows >= kMostAppended) throw NotSampleable("a new sample costs less");
    if (rows == 0) return;
    const std::string last = connection_.literal(counted.text(1));
    const double drawn = read(fmt::format("{0} WHERE {1} AND {2} <= {3} AND ({4} OR {2} = {3}) ORDER BY {2}", select_,
                                          above, key_, last, chance(request_.rows / rows)),
                              1);
    for (SampleBlock& pack : sample_.blocks)
      pack.block = {pack.block.rows, pack.block.start * rows / drawn, rows / drawn};
    sample_.table_rows = rows;
  }

  std::string chance(double share) {
    connection_.query(fmt::format("SELECT setseed({})", static_cast<double>(request_.seed % kSeeds) / kSeeds));
    return fmt::format("random() < {}", share);
  }

  void read_end(const char* direction) { read(fmt::format("{} ORDER BY {} {} LIMIT 1", select_, key_, direction), 1); }

  // Returns the number of rows.
  double read(const std::string& sql, double weight) {
    SampleBlock pack;
    double rows = 0;
    std::string last_key;
    const auto place_of = [&](const std::string& key) {
      return key_column_ == nullptr
                 ? 0
                 : position(key_column_->type, canonical_postgres_value(*key_column_, key)).value_or(0);
    };
    const auto finish_pack = [&] {
      if (pack.block.rows == 0) return;
      pack.block = {pack.block.rows, sample_.table_rows, weight};
      pack.last_key = place_of(last_key);
      sample_.table_rows += weight * static_cast<double>(pack.block.rows);
      sample_.add(std::exchange(pack, {}));
    };
    connection_.stream_giving_way(sql, table_.name, weight > 1 ? Connection::Length::Long : Connection::Length::Brief,
                                  [&](Fields fields) {
                                    last_key = fields[0].value_or("0");
                                    if (pack.block.rows++ == 0) pack.first_key = place_of(last_key);
                                    pack.columns.resize(columns_.size() + 1);
                                    for (size_t i = 0; i < columns_.size(); ++i)
                                      pack_field(pack.columns[i], *columns_[i], fields[i + 2]);
                                    pack_cell(pack.columns.back(), storage_place(fields[1].value_or("(0,0)")));
                                    ++rows;
                                    if (pack.block.rows == kRowsPerPack) finish_pack();
                                  });
    finish_pack();
    return rows;
  }

  SampleBuffer finish() {
    sample_.independent_rows = sample_.random_blocks = true;
    sample_.keyed = key_column_ != nullptr && !sample_.blocks.empty() &&
                    is_finite_position(sample_.blocks.back().last_key) &&
                    is_finite_position(sample_.blocks.front().first_key);
    sample_.plan = "TABLESAMPLE";
    return std::move(sample_);
  }

  PostgresConnection& connection_;
  const TableInfo& table_;
  const Columns& columns_;
  const SampleRequest& request_;
  const Column* key_column_;
  std::string key_;
  std::string select_;
  SampleBuffer sample_;
};

}  // namespace

std::string select_list(const Connection& connection, const Columns& columns) {
  return join(columns, ", ", [&](const Column* column) {
    std::string name = "t." + connection.identifier(column->name);
    if (column->type.data_type != DataType::String || contains({"boolean", "uuid"}, column->base_type)) return name;
    // Asking for the size reads no TOAST.
    return fmt::format("CASE WHEN pg_column_size({0}) > {1} THEN repeat('x', {1}) ELSE left({0}::text, {1}) END", name,
                       kCutValue);
  });
}

void pack_field(std::string& packed, const Column& column, std::optional<std::string_view> field) {
  field ? pack_cell(packed, canonical_postgres_value(column, *field)) : pack_cell(packed, std::nullopt);
}

SampleBuffer sample_rows(PostgresConnection& connection, const TableInfo& table, const Columns& columns,
                         const SampleRequest& request) {
  return RowSampler(connection, table, columns, request).run();
}

}  // namespace histkeeper
