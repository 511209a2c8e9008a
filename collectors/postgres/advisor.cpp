#include "collectors/postgres/advisor.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/misestimate.h"
#include "collectors/count_sql.h"
#include "collectors/postgres/catalog.h"
#include "collectors/postgres/explainer.h"
#include "collectors/postgres/tuning.h"
#include "stats/compare/dependence.h"
#include "stats/construction/builder.h"
#include "stats/keys/rows_per_key.h"

namespace histkeeper {
namespace {

// Where this share of the sampled rows hold a value of their own, no sample knows the number of values well.
constexpr double kLongTail = 0.01;
constexpr size_t kDefaultTarget = 100;
// A longer list would make every ANALYZE read ten times the rows.
constexpr size_t kMostListedPairs = 1000;
constexpr size_t kHighestTarget = 10'000;

// The factor by which a share that so many sampled rows show may be off, at two standard errors.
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
    const SampleBuffer sample = server_.sampler->draw(table_, columns, {.seed = request_.seed, .for_building = true});
    layout_ = sample.layout();
    for (size_t i = 0; i < columns.size(); ++i) {
      const SampledCells read = sample.column(i);
      if (read.cells.empty() || !server_.sampler->is_comparable(*columns[i], read.cells)) continue;
      const SortedColumn sorted = server_.catalog->sort(*columns[i], read.cells);
      Sampled sampled{columns[i], sorted.ranked()};
      sampled.counts.resize(sampled.ranked.values.size());
      for (const uint32_t rank : sampled.ranked.rows) {
        if (rank != RankedSample::kNull) ++sampled.counts[rank];
      }
      advise_distinct(sampled, build_histogram(layout_, sorted, {}).distinct_values());
      // A condition on a parent goes by its partitions' statistics, and they get their own advice.
      if (table_.is_estimated_by_parts) continue;
      advise_target(sampled);
      if (paired_.size() < kMostPairedColumns && sampled.counts.size() > 1 &&
          (2 * sampled.counts.size() < read.cells.size() || std::ranges::max(sampled.counts) >= kWellSampled))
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
    return connection_.query_giving_way(count_sql(query), table_.name).at(0).number(0);
  }

  void advise_distinct(const Sampled& sampled, double estimated) {
    const std::string groups =
        fmt::format("SELECT FROM {0} WHERE {1} IS NOT NULL GROUP BY {1}", name_, quoted(sampled));
    const double planned = explainer_.planned_rows(groups);
    const bool long_tail = static_cast<double>(std::ranges::count(sampled.counts, 1)) >=
                           kLongTail * static_cast<double>(layout_.sampled_rows());
    const bool doubtful = factor_between(planned, estimated) >= kWorthMending ||
                          (long_tail && planned < layout_.table_rows / kWorthMending);
    const bool exact = layout_.is_whole_table() || (doubtful && may_scan(table_, request_.most_scanned_bytes));
    const double distinct = exact && !layout_.is_whole_table() ? counted(groups) : estimated;
    // The planner takes a boolean to have two values, whatever its statistics say.
    if (factor_between(planned, distinct) < kWorthMending || sampled.column->base_type == "boolean") return;
    // Values in a long tail keep coming, so their number is given as a share of the rows.
    const std::string setting = long_tail ? fmt::format("-{:.3g}", std::min(1.0, distinct / layout_.table_rows))
                                          : fmt::format("{:.0f}", distinct);
    advice_.push_back({SlowCause::DistinctCount,
                       {sampled.column->name},
                       fmt::format("the planner expects {} distinct values, and there are {}{}", format_count(planned),
                                   exact ? "" : "about ", format_count(distinct)),
                       fmt::format("ALTER TABLE {} ALTER COLUMN {} SET (n_distinct{} = {});", name_, quoted(sampled),
                                   has_inherited_statistics(table_) ? "_inherited" : "", setting),
                       factor_between(planned, distinct),
                       exact ? 1 : kWorthMending});
  }

  double current_target(const Sampled& sampled) {
    return connection_
        .query_row(
            fmt::format("SELECT coalesce(nullif(attstattarget, -1), current_setting('default_statistics_target')::int) "
                        "FROM pg_attribute WHERE attrelid = {} AND attname = {}",
                        connection_.regclass(table_.name), connection_.literal(sampled.column->name)))
        .number(0);
  }

  void advise_target(const Sampled& sampled) {
    std::vector<size_t> frequent(sampled.counts.size());
    std::iota(frequent.begin(), frequent.end(), 0);
    std::erase_if(frequent, [&](size_t rank) { return sampled.counts[rank] < kWellSampled / 2; });
    if (frequent.size() <= kDefaultTarget) return;
    const size_t target = std::min(kHighestTarget, ((frequent.size() / kDefaultTarget) + 2) * kDefaultTarget);
    if (static_cast<double>(target) <= current_target(sampled)) return;
    std::erase_if(frequent, [&](size_t rank) { return sampled.counts[rank] < kWellSampled; });
    std::vector<double> errors;
    constexpr size_t kAsked = 40;
    for (size_t i = 0; i < frequent.size(); i += 1 + (frequent.size() / kAsked)) {
      const double planned =
          explainer_.planned_rows(fmt::format("SELECT FROM {} WHERE {}", name_, equals(sampled, frequent[i])));
      if (rows_for(sampled.counts[frequent[i]]) >= kWorthMending * planned)
        errors.push_back(rows_for(sampled.counts[frequent[i]]) / planned);
    }
    // One or two wrong estimates may be the sample's own error.
    if (errors.size() < 3) return;
    std::ranges::sort(errors);
    advice_.push_back({SlowCause::CoarseHistogram,
                       {sampled.column->name},
                       "it has more frequent values than the planner lists",
                       fmt::format("ALTER TABLE {} ALTER COLUMN {} SET STATISTICS {};", name_, quoted(sampled), target),
                       errors[errors.size() / 2],
                       sampling_error(kWellSampled * static_cast<double>(target) / kDefaultTarget)});
  }

  // Whether a statistics object of that kind covers both. Another one would change nothing.
  bool has_object(const Sampled& one, const Sampled& other, char kind) {
    return !connection_
                .query(fmt::format("SELECT FROM pg_statistic_ext WHERE stxrelid = {0} AND '{1}' = ANY (stxkind) AND "
                                   "stxkeys::int2[] @> ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = {0} AND "
                                   "attname IN ({2}))",
                                   connection_.regclass(table_.name), kind,
                                   connection_.literals({one.column->name, other.column->name})))
                .empty();
  }

  std::optional<Advice> advise_pair(const Sampled& one, const Sampled& other) {
    const auto dependence = find_dependence(one.ranked.rows, other.ranked.rows, kMostListedPairs);
    if (!dependence) return std::nullopt;
    const std::string query =
        fmt::format("SELECT FROM {} WHERE {} AND {}", name_, equals(one, one.ranked.rows[dependence->row]),
                    equals(other, other.ranked.rows[dependence->row]));
    const double planned = explainer_.planned_rows(query);
    if (rows_for(dependence->rows) < kWorthMending * planned) return std::nullopt;
    const double actual = may_scan(table_, request_.most_scanned_bytes) ? counted(query) : rows_for(dependence->rows);
    if (actual < kWorthMending * planned) return std::nullopt;
    // The planner prefers a list of pairs to a dependency, and takes the pairs that the list lacks to be independent.
    using Kind = Dependence::Kind;
    const bool many = dependence->pairs > kListedPairs;
    const bool by_dependency = many && dependence->kind == Kind::Functional;
    if (has_object(one, other, 'm') || (by_dependency && has_object(one, other, 'f'))) return std::nullopt;
    const std::string name = free_statistics_name(connection_, table_.name, {one.column->name, other.column->name});
    std::string kinds = by_dependency ? " (dependencies, ndistinct)" : "";
    if (dependence->kind == Kind::Frequent) kinds = " (mcv)";
    std::string sql = fmt::format("CREATE STATISTICS IF NOT EXISTS {}{} ON {}, {} FROM {};", name, kinds, quoted(one),
                                  quoted(other), name_);
    if (many && dependence->kind == Kind::General)
      sql += fmt::format("\nALTER STATISTICS {} SET STATISTICS {};", name, dependence->pairs);
    return Advice{SlowCause::DependentColumns,
                  {one.column->name, other.column->name},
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
  if (!advice.empty() && request.with_analyze)
    advice.back().sql += "\nANALYZE " + connection_.qualified(table.name) + ";";
  return advice;
}

}  // namespace histkeeper
