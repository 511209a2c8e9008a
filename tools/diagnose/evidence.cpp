#include "tools/diagnose/evidence.h"

#include <fmt/format.h>
#include <algorithm>

#include "base/misestimate.h"
#include "keeper/record/attempt.h"
#include "tools/diagnose/step_evidence.h"

namespace histkeeper {
namespace {

// A parent may have hundreds of partitions.
constexpr size_t kMostCountedAccesses = 12;
constexpr size_t kQuotedCharacters = 120;

class EvidenceGatherer {
 public:
  explicit EvidenceGatherer(const Case& given) : case_(given), server_(given.session.server()) {}

  Evidence run() {
    std::vector<TableAccess> accesses = accesses_of(case_.plan, server_.workload->dialect());
    std::erase_if(accesses, [&](const TableAccess& access) { return !is_described(access.step->table); });
    std::ranges::stable_sort(accesses, std::greater(), [](const TableAccess& access) {
      return std::pair(access.step->seconds, access.step->estimated_rows);
    });
    std::set<TableName> tables;
    for (const TableAccess& access : accesses) {
      const bool is_first = tables.insert(access.step->table).second;
      evidence_.has_choices = evidence_.has_choices || accesses.size() > 1 || can_use_an_index(access);
      if (&access - accesses.data() >= static_cast<ptrdiff_t>(kMostCountedAccesses)) {
        evidence_.unchecked.push_back("the conditions on " + access.step->alias);
        continue;
      }
      if (is_first || !access.filters.empty()) examine_counts(access, is_first);
      if (is_first) examine_indexes(access);
    }
    for (const TableName& table : tables) ask_advisor(case_.finder.table(table));
    examine_steps(case_, accesses, evidence_.findings);
    for (Finding& finding : evidence_.findings) attach_cures(finding);
    std::ranges::stable_sort(evidence_.findings, std::greater(), &Finding::error);
    return std::move(evidence_);
  }

 private:
  bool is_described(const TableName& table) {
    const auto failure = attempt_in_table([&] { case_.finder.table(table); });
    if (failure) evidence_.unchecked.push_back(fmt::format("{} ({})", table.text(), failure->what()));
    return !failure;
  }

  bool can_use_an_index(const TableAccess& access) const {
    const TableInfo& table = *case_.finder.table(access.step->table).info;
    return !access.step->index.empty() || std::ranges::any_of(access.filters, [&](const Term& term) {
      return term.expressions.empty() && table.leads_an_index(term.columns.begin()->second);
    });
  }

  std::optional<double> sampled_rows(const TableName& table) const {
    for (const TrialCandidate& candidate : case_.candidates) {
      if (candidate.table->name == table && candidate.proposed && candidate.kind == TrialCandidate::Kind::Histogram)
        return candidate.table_rows;
    }
    return std::nullopt;
  }

  Finding& add(const TableAccess& access, SlowCause cause, double error, const std::string& evidence) {
    return evidence_.findings.emplace_back(Finding{cause, evidence, error, access.step, access.step->table});
  }

  Finding& add(const TableAccess& access, SlowCause cause, double error, const CountedCondition& condition,
               const std::string& reason) {
    Finding& finding = add(
        access, cause, error,
        fmt::format("{}: {}; {}", shortened(condition.sql(), kQuotedCharacters), condition.probe.figures(), reason));
    finding.columns = condition.columns;
    finding.expressions = condition.expressions;
    finding.probe = condition.probe;
    return finding;
  }

  // A wrong row count makes every estimate wrong, and is no fault of the condition's statistic.
  static double own_error(const Probe& probe, const Probe& all_rows) {
    Probe scaled = probe;
    scaled.estimated *= all_rows.counted.value_or(all_rows.estimated) / std::max(all_rows.estimated, 1.0);
    return std::min(probe.error(), scaled.error());
  }

  void examine_counts(const TableAccess& access, bool is_first) {
    const CandidateFinder::Table& table = case_.finder.table(access.step->table);
    const auto counts = case_.counter.count(access, sampled_rows(access.step->table));
    if (!counts) {
      evidence_.unchecked.push_back("the conditions on " + access.step->alias);
      return;
    }
    evidence_.unchecked.insert(evidence_.unchecked.end(), counts->uncounted.begin(), counts->uncounted.end());
    const Probe& all_rows = counts->all_rows;
    if (is_first && all_rows.error() >= kWorthMending) {
      Finding& finding =
          add(access, SlowCause::RowCount, all_rows.error(),
              fmt::format("the optimizer takes {} to have {} rows, and it has {}", table.info->name.text(),
                          format_count(all_rows.estimated), format_count(*all_rows.counted)));
      finding.probe = all_rows;
      finding.cures = {case_.finder.add_row_count(table, *all_rows.counted)};
    }
    for (const CountedCondition& condition : counts->conditions) {
      if (const double error = own_error(condition.probe, all_rows); error >= kWorthMending)
        explain_condition(access, table, condition, error);
    }
    if (counts->together) examine_dependence(access, *counts);
  }

  void explain_condition(const TableAccess& access, const CandidateFinder::Table& table,
                         const CountedCondition& condition, double error) {
    const std::string name = table.info->name.text();
    if (!condition.expressions.empty()) {
      add(access, SlowCause::Expression, error, condition,
          "a column's statistics say nothing of " + join(condition.expressions, ", "));
      return;
    }
    const size_t values = std::ranges::max(condition.terms, {}, &Term::values).values;
    for (const Index& index : table.info->indexes) {
      if (values < kValuesWithoutDives || !is_measured(table, index.name) ||
          index.columns.front() != condition.columns.front())
        continue;
      Finding& finding =
          add(access, SlowCause::RowsPerKey, error, condition,
              fmt::format("a list of {} values is estimated from the index {}, whose {} rows per key are an average "
                          "over all keys, NULL too",
                          values, index.name, format_count(table.believed.at(index.name).rows_per_key.front())));
      finding.index = index.name;
      case_.finder.add_suited_figures(table, index.name, 1, *condition.probe.counted / static_cast<double>(values));
      return;
    }
    if (!table.with_histogram) {
      add(access, SlowCause::MissingHistogram, error, condition,
          "this account may not see whether it is missing or stale");
      return;
    }
    const auto lacking = std::ranges::find_if(
        condition.columns, [&](const std::string& column) { return !table.with_histogram->contains(column); });
    if (lacking != condition.columns.end()) {
      add(access, SlowCause::MissingHistogram, error, condition, fmt::format("{}.{} has no histogram", name, *lacking));
    } else {
      add(access, SlowCause::StaleHistogram, error, condition,
          fmt::format("the histogram of {}.{} does not show these rows", name, join(condition.columns, ", ")));
    }
  }

  void examine_dependence(const TableAccess& access, const TableCounts& counts) {
    Probe independent = counts.together->probe;
    const double rows = std::max(counts.all_rows.counted.value_or(counts.all_rows.estimated), 1.0);
    independent.estimated = rows;
    for (const CountedCondition& condition : counts.conditions) {
      const Probe& probe = condition.probe;
      independent.estimated *=
          (probe.is_lower_bound ? probe.estimated : probe.counted.value_or(probe.estimated)) / rows;
    }
    // Where the optimizer is right by luck, true histograms would make it wrong, so that is no finding.
    const double error = std::min(independent.error(), own_error(counts.together->probe, counts.all_rows));
    if (error < kWorthMending) return;
    add(access, SlowCause::DependentColumns, error, *counts.together,
        fmt::format("the optimizer takes the conditions to be independent, which would give {}",
                    format_count(independent.estimated)));
  }

  void examine_indexes(const TableAccess& access) {
    const CandidateFinder::Table& table = case_.finder.table(access.step->table);
    for (const auto& [index, measurement] : table.measured) {
      if (!is_measured(table, index)) continue;
      const std::vector<double>& believed = table.believed.at(index).rows_per_key;
      size_t worst = 0;
      const auto error_at = [&, &truths = measurement.prefixes](size_t i) {
        return truths[i].likely_error(believed[i]);
      };
      for (size_t i = 1; i < std::min(believed.size(), measurement.prefixes.size()); ++i)
        worst = error_at(i) > error_at(worst) ? i : worst;
      if (error_at(worst) < kDoubtful) continue;
      add(access, SlowCause::RowsPerKey, error_at(worst),
          fmt::format("the index {} ({}) of {}: the optimizer expects {} rows per key, and there are about {}", index,
                      table.info->find_index(index)->prefix_text(worst + 1), table.info->name.text(),
                      format_count(believed[worst]),
                      format_count(measurement.prefixes[worst].nearest(believed[worst]))))
          .index = index;
    }
  }

  // What `advise` would say of the query's columns. Its pairs are left out, as the counts have judged the query's own.
  void ask_advisor(const CandidateFinder::Table& table) {
    TableInfo used = *table.info;
    std::erase_if(used.columns,
                  [&](const Column& column) { return case_.query.names.use_of(used.name, column.name) == Use::None; });
    if (!server_.tuning->can_define_statistics() || used.columns.empty() || used.rows < kRowsThatMatter) return;
    const Watch& watch = case_.session.watch();
    const double most_scanned_bytes = watch.config->policy_for(watch.settings.name, used.name).most_scanned_bytes();
    std::vector<Advice> advice;
    const auto failure = attempt_in_table([&] {
      advice = server_.advisor->advise(used, {watch.random_for(used.name.text()), most_scanned_bytes,
                                              [](const auto&, const auto&) { return false; }, false});
    });
    if (failure)
      evidence_.unchecked.push_back(
          fmt::format("the distinct counts of {} ({})", used.name.text(), error_without_values(*failure)));
    for (const Advice& each : advice) {
      Finding finding{
          each.cause,          fmt::format("{}.{}: {}", used.name.text(), each.columns.front(), each.problem),
          each.measured_error, nullptr,
          used.name,           each.columns};
      const std::string text =
          fmt::format("SET {} on {}.{}", each.cause == SlowCause::DistinctCount ? "(n_distinct)" : "STATISTICS",
                      used.name.text(), each.columns.front());
      finding.cures = {case_.finder.add_definition(table, {text, each.sql, each.columns}, {})};
      // A value that is not listed is estimated from the distinct count, so that explains an error of its own size.
      const auto explained = std::ranges::find_if(evidence_.findings, [&](const Finding& other) {
        return other.cause == SlowCause::StaleHistogram && other.table == used.name && other.columns == each.columns &&
               factor_between(other.error, each.measured_error) < kWorthMending;
      });
      if (explained != evidence_.findings.end()) {
        finding.step = explained->step;
        finding.probe = explained->probe;
        evidence_.findings.erase(explained);
      }
      evidence_.findings.push_back(std::move(finding));
    }
  }

  void attach_cures(Finding& finding) const {
    for (size_t i = 0; i < case_.candidates.size(); ++i) {
      const TrialCandidate& candidate = case_.candidates[i];
      if (candidate.table->name != finding.table) continue;
      const bool is_on_column =
          candidate.kind == TrialCandidate::Kind::Histogram && contains(finding.columns, candidate.column->name);
      const bool rests_on_histogram = finding.cause != SlowCause::DependentColumns && finding.index.empty();
      if ((is_on_column && rests_on_histogram) || (candidate.is_of_index() && candidate.index == finding.index))
        finding.cures.insert(i);
    }
  }

  const Case& case_;
  Server& server_;
  Evidence evidence_;
};

}  // namespace

Evidence gather_evidence(const Case& given) { return EvidenceGatherer(given).run(); }

void suggest_definitions(const Case& given, Finding& finding) {
  if (finding.table.table.empty() || finding.cause == SlowCause::RowCount || finding.cause == SlowCause::OrderedLimit)
    return;
  Tuning& tuning = *given.session.server().tuning;
  const CandidateFinder::Table& table = given.finder.table(finding.table);
  const auto add = [&](const std::optional<StatisticDefinition>& definition) {
    if (definition) finding.cures.insert(given.finder.add_definition(table, *definition, given.query.runnable.schemas));
  };
  if (finding.cause == SlowCause::Expression) {
    for (const std::string& expression : finding.expressions)
      add(tuning.joint_statistic(*table.info, {}, {expression}));
  } else if (finding.cause == SlowCause::CoarseHistogram && finding.columns.size() == 1) {
    add(tuning.finer_histogram(*table.info, finding.columns.front()));
  } else {
    add(tuning.joint_statistic(*table.info, finding.columns, finding.expressions));
  }
}

}  // namespace histkeeper
