#include "collectors/postgres/advisor.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "collectors/postgres/catalog.h"
#include "collectors/postgres/explainer.h"
#include "stats/compare/dependence.h"
#include "stats/construction/builder.h"

namespace histkeeper {
namespace {

// Below this, an error seldom changes a plan.
constexpr double kWorthAdvice = 2;
// A value that so many sampled rows hold has a share that is known to a fifth.
constexpr double kWellSampled = 30;
// Where this share of the sampled rows hold a value of their own, no sample knows the number of values well.
constexpr double kLongTail = 0.01;
// These bound the work on a wide table, and the cost of its ANALYZE.
constexpr size_t kMostPairedColumns = 60;
constexpr size_t kMostPairs = 10;
constexpr size_t kDefaultTarget = 100;
// A longer list would make every ANALYZE read ten times the rows.
constexpr size_t kMostListedPairs = 1000;
constexpr size_t kHighestTarget = 10'000;

double factor_between(double one, double other) {
  return std::max({one, other, 1.0}) / std::max(std::min(one, other), 1.0);
}
// Of a share that so many sampled rows show, at two standard errors.
double sampling_error(double rows) { return 1 + (2 / std::sqrt(std::max(rows, 16.0))); }

class TableAdvisor {
 public:
  TableAdvisor(PostgresConnection& connection, Server& server, const TableInfo& table, const AdviceRequest& request)
      : connection_(connection),
        server_(server),
        table_(table),
        request_(request),
        name_(connection.qualified(table.name)) {}

  std::vector<Advice> run() {
    const auto analyzed = server_.statistics->fingerprints(table_);
    Columns columns = pointers_to(table_.columns);
    std::erase_if(columns, [&](const Column* column) { return column->skipped || !analyzed.contains(column->name); });
    if (columns.empty()) return {};
    const SampleBuffer sample = server_.sampler->sample(table_, columns, {.seed = request_.seed, .for_building = true});
    layout_ = sample.layout();
    for (size_t i = 0; i < columns.size(); ++i) {
      const Cells cells = sample.column(i);
      if (cells.empty() || !server_.sampler->is_comparable(*columns[i], cells)) continue;
      const Ranker ranker = server_.catalog->ranker(*columns[i]);
      Sampled sampled{columns[i], RankedSample(cells, {}, ranker)};
      sampled.counts.resize(sampled.ranked.values.size());
      for (const uint32_t rank : sampled.ranked.rows) {
        if (rank != RankedSample::kNull) ++sampled.counts[rank];
      }
      advise_distinct(sampled, build_histogram(layout_, cells, columns[i]->type, ranker, {}).distinct_values());
      advise_target(sampled);
      if (paired_.size() < kMostPairedColumns && sampled.counts.size() > 1 && 2 * sampled.counts.size() < cells.size())
        paired_.push_back(std::move(sampled));
    }
    advise_pairs();
    return std::move(advice_);
  }

 private:
  struct Sampled {
    const Column* column;
    RankedSample ranked;
    std::vector<double> counts;  // by rank
  };

  std::string quoted(const Sampled& sampled) const { return connection_.identifier(sampled.column->name); }
  double rows_for(double sampled_rows) const {
    return sampled_rows * layout_.table_rows / static_cast<double>(layout_.sampled_rows());
  }
  std::string equals(const Sampled& sampled, size_t rank) {
    return explainer_.condition_sql(*sampled.column, {Condition::Kind::In, {sampled.ranked.values[rank]}});
  }
  double counted(const std::string& query) {
    return connection_.query_giving_way(fmt::format("SELECT count(*) FROM ({}) s", query), table_.name).at(0).number(0);
  }

  void advise_distinct(const Sampled& sampled, double estimated) {
    const std::string groups =
        fmt::format("SELECT FROM {0} WHERE {1} IS NOT NULL GROUP BY {1}", name_, quoted(sampled));
    const double planned = explainer_.planned_rows(groups);
    const bool long_tail = static_cast<double>(std::ranges::count(sampled.counts, 1)) >=
                           kLongTail * static_cast<double>(layout_.sampled_rows());
    const bool doubtful = factor_between(planned, estimated) >= kWorthAdvice ||
                          (long_tail && planned < layout_.table_rows / kWorthAdvice);
    const bool exact = layout_.is_whole_table() || (doubtful && request_.may_scan);
    const double distinct = exact && !layout_.is_whole_table() ? counted(groups) : estimated;
    if (factor_between(planned, distinct) < kWorthAdvice) return;
    // Values in a long tail keep coming, so their number is given as a share of the rows.
    const std::string setting = long_tail ? fmt::format("-{:.3g}", std::min(1.0, distinct / layout_.table_rows))
                                          : fmt::format("{:.0f}", distinct);
    advice_.push_back({{sampled.column->name},
                       fmt::format("the planner expects {} distinct values, and there are {}{}", format_count(planned),
                                   exact ? "" : "about ", format_count(distinct)),
                       fmt::format("ALTER TABLE {} ALTER COLUMN {} SET (n_distinct{} = {});", name_, quoted(sampled),
                                   has_inherited_statistics(table_) ? "_inherited" : "", setting),
                       factor_between(planned, distinct),
                       exact ? 1 : kWorthAdvice});
  }

  void advise_target(const Sampled& sampled) {
    std::vector<size_t> frequent(sampled.counts.size());
    std::iota(frequent.begin(), frequent.end(), 0);
    std::erase_if(frequent, [&](size_t rank) { return sampled.counts[rank] < kWellSampled / 2; });
    if (frequent.size() <= kDefaultTarget) return;
    const size_t target = std::min(kHighestTarget, ((frequent.size() / kDefaultTarget) + 2) * kDefaultTarget);
    std::erase_if(frequent, [&](size_t rank) { return sampled.counts[rank] < kWellSampled; });
    std::vector<double> errors;
    constexpr size_t kAsked = 40;
    for (size_t i = 0; i < frequent.size(); i += 1 + (frequent.size() / kAsked)) {
      const double planned =
          explainer_.planned_rows(fmt::format("SELECT FROM {} WHERE {}", name_, equals(sampled, frequent[i])));
      if (rows_for(sampled.counts[frequent[i]]) >= kWorthAdvice * planned)
        errors.push_back(rows_for(sampled.counts[frequent[i]]) / planned);
    }
    // One or two may be the sample's own error.
    if (errors.size() < 3) return;
    std::ranges::sort(errors);
    advice_.push_back({{sampled.column->name},
                       "it has more frequent values than the planner lists",
                       fmt::format("ALTER TABLE {} ALTER COLUMN {} SET STATISTICS {};", name_, quoted(sampled), target),
                       errors[errors.size() / 2],
                       sampling_error(kWellSampled * static_cast<double>(target) / kDefaultTarget)});
  }

  std::optional<Advice> advise_pair(const Sampled& one, const Sampled& other) {
    const auto dependence = find_dependence(one.ranked.rows, other.ranked.rows);
    if (!dependence || (!dependence->functional && dependence->pairs > kMostListedPairs)) return std::nullopt;
    const std::string query =
        fmt::format("SELECT FROM {} WHERE {} AND {}", name_, equals(one, one.ranked.rows[dependence->row]),
                    equals(other, other.ranked.rows[dependence->row]));
    const double planned = explainer_.planned_rows(query);
    if (rows_for(dependence->rows) < kWorthAdvice * planned) return std::nullopt;
    const double actual = request_.may_scan ? counted(query) : rows_for(dependence->rows);
    if (actual < kWorthAdvice * planned) return std::nullopt;
    const std::string label = fmt::format("{}_{}_{}", table_.name.table, one.column->name, other.column->name);
    // The server would cut a longer name, and two might then be alike.
    const std::string name =
        connection_.qualified({table_.name.schema, label.size() <= 57 ? label + "_stats" : "stats_" + digest(label)});
    // The planner prefers a list of pairs to a dependency, and takes the pairs that the list lacks to be independent.
    const bool many = dependence->pairs > kDefaultTarget;
    std::string sql = fmt::format("CREATE STATISTICS IF NOT EXISTS {}{} ON {}, {} FROM {};", name,
                                  many && dependence->functional ? " (dependencies, ndistinct)" : "", quoted(one),
                                  quoted(other), name_);
    if (many && !dependence->functional)
      sql += fmt::format("\nALTER STATISTICS {} SET STATISTICS {};", name, dependence->pairs);
    return Advice{{one.column->name, other.column->name},
                  "the planner takes them to be independent",
                  sql,
                  actual / planned,
                  sampling_error(dependence->rows)};
  }

  void advise_pairs() {
    std::vector<Advice> pairs;
    for (size_t one = 0; one < paired_.size(); ++one) {
      for (size_t other = one + 1; other < paired_.size() && pairs.size() < kMostPairs; ++other) {
        if (!request_.are_used_together(paired_[one].column->name, paired_[other].column->name)) continue;
        if (auto advice = advise_pair(paired_[one], paired_[other])) pairs.push_back(std::move(*advice));
      }
    }
    std::ranges::move(pairs, std::back_inserter(advice_));
  }

  PostgresConnection& connection_;
  Server& server_;
  const TableInfo& table_;
  const AdviceRequest& request_;
  std::string name_;
  PostgresExplainer explainer_{connection_};
  SampleLayout layout_;
  std::vector<Sampled> paired_;
  std::vector<Advice> advice_;
};

}  // namespace

std::vector<Advice> PostgresAdvisor::advise(const TableInfo& table, const AdviceRequest& request) {
  std::vector<Advice> advice = TableAdvisor(connection_, server_, table, request).run();
  if (!advice.empty()) advice.back().sql += "\nANALYZE " + connection_.qualified(table.name) + ";";
  return advice;
}

}  // namespace histkeeper
