#include "collectors/mysql_common/advisor.h"

#include <fmt/format.h>

#include <algorithm>

#include "collectors/mysql_common/explainer.h"
#include "stats/compare/dependence.h"
#include "stats/keys/rows_per_key.h"

namespace histkeeper {
namespace {

struct Sampled {
  const Column* column;
  RankedSample ranked;
};

class HistogramAdvisor {
 public:
  HistogramAdvisor(MySqlConnection& connection, Server& server, const TableInfo& table, const AdviceRequest& request)
      : connection_(connection), server_(server), table_(table), request_(request) {}

  std::vector<Advice> run() {
    const auto histograms = server_.statistics->fingerprints(table_);
    Columns columns = pointers_to(table_.columns);
    std::erase_if(columns, [&](const Column* column) { return column->skipped || !histograms.contains(column->name); });
    if (columns.empty()) return {};
    const OptimizerModel model = server_.statistics->traits().optimizer;
    std::vector<Column> longer;
    for (const Column* column : columns) {
      longer.push_back(*column);
      if (is_cut_by(model, column->type)) longer.back().type.max_length = kLongerCharacters;
    }
    const SampleBuffer sample =
        server_.sampler->draw(table_, pointers_to(longer), {.seed = request_.seed}, {request_.most_scanned_bytes});
    layout_ = sample.layout();
    weights_ = layout_.row_weights();
    std::vector<Sampled> paired;
    for (size_t i = 0; i < columns.size(); ++i) {
      Sampled sampled{columns[i], server_.catalog->sort(*columns[i], sample.column(i).cells).ranked()};
      if (is_cut_by(model, columns[i]->type)) advise_prefix(sampled, model.compared_characters);
      if (paired.size() < kMostPairedColumns) paired.push_back(std::move(sampled));
    }
    const size_t single = advice_.size();
    for (size_t one = 0; one < paired.size(); ++one) {
      for (size_t other = one + 1; other < paired.size() && advice_.size() < single + kMostPairs; ++other)
        advise_pair(paired[one], paired[other]);
    }
    return std::move(advice_);
  }

 private:
  // The rows that have the same values in these columns as the given one.
  std::pair<double, double> estimated_and_sampled(std::initializer_list<const Sampled*> columns, size_t row) {
    double rows = 0;
    for (size_t other = 0; other < weights_.size(); ++other) {
      if (std::ranges::all_of(columns,
                              [&](const Sampled* each) { return each->ranked.rows[other] == each->ranked.rows[row]; }))
        rows += weights_[other];
    }
    const std::string where = join(columns, " AND ", [&](const Sampled* each) {
      return explainer_.condition_sql(*each->column,
                                      {Condition::Kind::In, {each->ranked.values[each->ranked.rows[row]]}});
    });
    return {explainer_.expected_rows(table_.name, where), rows};
  }

  // Asks EXPLAIN about a few values from all over the table, and goes by the median error.
  void advise_prefix(const Sampled& sampled, size_t compared) {
    constexpr size_t kAsked = 9;
    std::vector<double> errors;
    for (size_t row = 0; row < weights_.size(); row += 1 + (weights_.size() / kAsked)) {
      const uint32_t rank = sampled.ranked.rows[row];
      if (rank == RankedSample::kNull || count_characters(sampled.ranked.values[rank]) <= compared) continue;
      const auto [estimated, rows] = estimated_and_sampled({&sampled}, row);
      errors.push_back(q_error(estimated / layout_.table_rows, rows / layout_.table_rows));
    }
    std::ranges::sort(errors);
    const double error = errors.empty() ? 1 : errors[errors.size() / 2];
    if (error < kFarOff) return;
    advice_.push_back({SlowCause::CoarseHistogram,
                       {sampled.column->name},
                       fmt::format("its values share the {} characters that a histogram keeps; only an index on it "
                                   "would tell them apart",
                                   compared),
                       "",
                       error,
                       error});
  }

  void advise_pair(const Sampled& one, const Sampled& other) {
    if (!request_.are_used_together(one.column->name, other.column->name)) return;
    const auto dependence = find_dependence(one.ranked.rows, other.ranked.rows, 0);
    // Neighbouring rows are alike, so a pair that one block holds shows nothing.
    const double block_rows = static_cast<double>(weights_.size()) / static_cast<double>(layout_.blocks.size());
    if (!dependence || dependence->rows < (layout_.is_whole_table() ? 1 : std::max(kWellSampled, 2 * block_rows)))
      return;
    const auto [estimated, rows] = estimated_and_sampled({&one, &other}, dependence->row);
    const double error = rows / std::max(estimated, 1.0);
    if (error < kFarOff) return;
    advice_.push_back({SlowCause::DependentColumns,
                       {one.column->name, other.column->name},
                       "the optimizer takes them to be independent; only an index on both would tell it otherwise",
                       "",
                       error,
                       error});
  }

  MySqlConnection& connection_;
  Server& server_;
  const TableInfo& table_;
  const AdviceRequest& request_;
  CommonExplainer explainer_{connection_};
  SampleLayout layout_;
  std::vector<double> weights_;
  std::vector<Advice> advice_;
};

}  // namespace

std::vector<Advice> CommonAdvisor::advise(const TableInfo& table, const AdviceRequest& request) {
  return HistogramAdvisor(connection_, server_, table, request).run();
}

}  // namespace histkeeper
