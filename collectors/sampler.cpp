#include "collectors/sampler.h"

#include <fmt/format.h>

namespace histkeeper {
namespace {

constexpr size_t kMostRememberedBytes = size_t{32} << 20U;

// One sample, drawn by the cheapest way that the table and the budget allow.
class Drawing {
 public:
  Drawing(Sampler& sampler, TableInfo table, const SampleBudget& budget)
      : sampler_(sampler), table_(std::move(table)), budget_(budget) {}

  SampleBuffer run(const Columns& columns, const SampleRequest& request) {
    Obstacle why_scanned;
    try {
      if (!budget_.skips_probes) return with_true_row_count([&] { return sampler_.sample(table_, columns, request); });
    } catch (const NotSampleable& obstacle) {
      if (!budget_.most_scanned_bytes || is_too_large_to_count_) throw;
      why_scanned = obstacle.what();
    }
    SampleBuffer sample = with_true_row_count([&] {
      require_affordable_scan(why_scanned.value_or("it has to be scanned"));
      return sampler_.scan(table_, columns, request);
    });
    sample.why_scanned = why_scanned;
    return sample;
  }

 private:
  void require_affordable_scan(const std::string& why_scanned) const {
    if (!may_scan(table_, budget_.most_scanned_bytes.value_or(0)))
      throw NotSampleable(why_scanned + ", and the table is larger than max_scan_mb");
    if (scan_cost(table_) > budget_.most_scan_cost)
      throw NotSampleable(why_scanned + ", and a scan would cost far more");
  }

  // Draws once more if the server's row count has misled the first try.
  SampleBuffer with_true_row_count(const std::function<SampleBuffer()>& draw) {
    try {
      return draw();
    } catch (const StaleRowCount&) {
      if (!correct_row_count()) throw;
    }
    return draw();
  }

  bool correct_row_count() {
    if (const auto rows = budget_.recount()) {
      table_.rows = *rows;
      return true;
    }
    if (!budget_.most_scanned_bytes) return false;
    const double most = scannable_rows(table_, *budget_.most_scanned_bytes);
    const double rows = sampler_.count_rows(table_.name, most);
    is_too_large_to_count_ = rows >= most;
    if (is_too_large_to_count_) return false;
    table_.rows = rows;
    budget_.on_counted(rows);
    return true;
  }

  Sampler& sampler_;
  TableInfo table_;
  const SampleBudget& budget_;
  bool is_too_large_to_count_ = false;
};

}  // namespace

SampleBuffer Sampler::draw(const TableInfo& table, const Columns& columns, const SampleRequest& request,
                           const SampleBudget& budget) {
  if (!remembers_ || request.part != SampleRequest::Part::All)
    return Drawing(*this, table, budget).run(columns, request);
  const std::string key =
      fmt::format("{} {} {} {} {} {} {}", table.name.text(), table.signature(), request.rows, request.blocks,
                  request.for_building, budget.skips_probes, join(columns, "\n", [](const Column* column) {
                    return fmt::format("{} {} {}", column->name, column->expression, column->type.max_length);
                  }));
  if (remembered_.contains(key)) return remembered_.at(key);
  SampleBuffer sample = Drawing(*this, table, budget).run(columns, request);
  if (sample.in_memory() && remembered_bytes_ + sample.bytes() <= kMostRememberedBytes) {
    remembered_bytes_ += sample.bytes();
    remembered_[key] = sample;
  }
  return sample;
}

}  // namespace histkeeper
