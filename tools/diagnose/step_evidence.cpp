#include "tools/diagnose/step_evidence.h"

#include <fmt/format.h>
#include <algorithm>

namespace histkeeper {
namespace {

// A key is skewed if NULL and its most frequent value have this share of the rows, and the others far less.
constexpr double kSkewedShare = 0.25;

// The step that a LIMIT reads from, with nothing between them that needs all rows first.
void find_walks(const PlanStep& step, bool is_limited, std::set<const PlanStep*>& walks) {
  using Kind = PlanStep::Kind;
  if (is_limited && step.reads_table() && !step.index.empty() && step.loops <= 1) walks.insert(&step);
  const bool needs_all = step.kind == Kind::Sort || step.kind == Kind::Group || step.kind == Kind::Buffer;
  for (const PlanStep& input : step.inputs) {
    const bool is_inner = step.kind == Kind::NestedLoop && &input != step.inputs.data();
    find_walks(input, step.kind == Kind::Limit || (is_limited && !needs_all && !is_inner), walks);
  }
}

class StepExaminer {
 public:
  StepExaminer(const Case& given, const std::vector<TableAccess>& accesses, std::vector<Finding>& findings)
      : case_(given), accesses_(accesses), findings_(findings), dialect_(given.session.server().workload->dialect()) {}

  void run() {
    std::set<const PlanStep*> walks;
    find_walks(case_.plan.root, false, walks);
    for (const TableAccess& access : accesses_) {
      if (walks.contains(access.step)) examine_walk(access);
      examine_join_keys(access);
      examine_lookup(access);
    }
    for (const auto& [step, error] : lowest_misestimates(case_.plan)) {
      if (!is_explained(*step))
        step->kind == PlanStep::Kind::Group ? explain_groups(*step, error) : explain_join(*step, error);
    }
  }

 private:
  Finding& add(SlowCause cause, double error, const PlanStep& step, const TableName& table,
               const std::string& evidence) {
    return findings_.emplace_back(Finding{cause, evidence, error, &step, table});
  }

  const TableAccess* access_by(const std::string& alias) const {
    const auto found =
        std::ranges::find(accesses_, alias, [](const TableAccess& access) { return access.step->alias; });
    return found == accesses_.end() ? nullptr : &*found;
  }

  // An engine may show the reading of one table as several steps.
  bool is_explained(const PlanStep& step) const {
    const auto tables = std::ranges::count_if(steps_of(step), &PlanStep::reads_table);
    return std::ranges::any_of(findings_, [&](const Finding& finding) {
      if (finding.step == nullptr || !finding.is_far_off()) return false;
      return step.includes(finding.step) || (tables == 0 && finding.step->includes(&step));
    });
  }

  void examine_walk(const TableAccess& access) {
    const PlanStep& step = *access.step;
    const double examined = step.total_rows() + step.discarded_rows;
    if (step.actual_rows ? examined < kRowsThatMatter : step.kind != PlanStep::Kind::IndexScan) return;
    add(SlowCause::OrderedLimit, std::max(kFarOff, examined / std::max(case_.plan.root.total_rows(), 1.0)), step,
        step.table,
        fmt::format(
            "the optimizer reads {} in the order of the index {}, and expects to meet the rows that it needs early{}",
            step.table.text(), step.index,
            step.actual_rows ? fmt::format("; it examines {} rows", format_count(examined)) : ""));
  }

  // Skew does harm only where an estimate shows it, so the error stays 1 until then.
  void examine_join_keys(const TableAccess& access) {
    const CandidateFinder::Table& table = case_.finder.table(access.step->table);
    for (const Term& term : access.joins) {
      const auto own =
          std::ranges::find(term.columns, access.step->alias, [](const auto& column) { return column.first; });
      if (term.test != Term::Test::Equal || !term.expressions.empty() || table.info->rows < kRowsThatMatter) continue;
      const std::string& column = own->second;
      const auto profile =
          table.info->key == Strings{column} ? std::nullopt : case_.values.profile(table.info->name, column);
      if (!profile) continue;
      const bool has_heavy_value =
          profile->frequent_share * profile->sampled_values >= kFarOff * (1 - profile->null_share);
      const double heavy = profile->null_share + (has_heavy_value ? profile->frequent_share : 0);
      if (heavy < kSkewedShare) continue;
      const bool is_null = profile->null_share >= heavy / 2;
      Finding& finding =
          add(SlowCause::SkewedJoinKey, case_.plan.is_analyzed ? 1 : kFarOff, *access.step, table.info->name,
              fmt::format("{}.{} {} in {} of the rows, and the optimizer goes by the average for each key",
                          table.info->name.text(), column, is_null ? "is NULL" : "has one value",
                          format_percent(is_null ? profile->null_share : profile->frequent_share)));
      finding.columns = {column};
      for (const Index& index : table.info->indexes) {
        if (!is_measured(table, index.name) || index.columns.front() != column) continue;
        finding.index = index.name;
        const double others = table.measured.at(index.name).prefixes.front().estimate * (1 - heavy);
        if (factor_between(others, table.believed.at(index.name).rows_per_key.front()) >= kFarOff)
          case_.finder.add_suited_figures(table, index.name, 1, others);
        // A query that has not ended does not show which keys it looks up.
        if (!case_.plan.is_analyzed && !is_null)
          case_.finder.add_suited_figures(table, index.name, 1, profile->frequent_share * table.info->rows);
      }
    }
  }

  // An index has one figure for all keys, which may be true on average and wrong for those that are looked up.
  void examine_lookup(const TableAccess& access) {
    const PlanStep& step = *access.step;
    const CandidateFinder::Table& table = case_.finder.table(step.table);
    if (step.kind != PlanStep::Kind::IndexLookup || !is_measured(table, step.index)) return;
    std::vector<Term> keys;
    for (const std::string& lookup : step.lookups)
      std::ranges::move(terms_of(lookup, dialect_), std::back_inserter(keys));
    const Strings& columns = table.info->find_index(step.index)->columns;
    const auto is_key = [&](const std::string& column) {
      return std::ranges::any_of(keys, [&](const Term& key) {
        return key.test != Term::Test::Other && key.values == 1 && key.columns.contains({step.alias, column});
      });
    };
    const auto length = static_cast<size_t>(std::ranges::find_if_not(columns, is_key) - columns.begin());
    const std::vector<RowsPerKey>& truths = table.measured.at(step.index).prefixes;
    if (length == 0 || length > truths.size()) return;
    const bool is_null = std::ranges::count(keys, Term::Test::Null, &Term::test) > 0;
    const double expected = step.estimated_rows.value_or(1);
    const double found =
        step.actual_rows.value_or(is_null ? table.info->rows * (1 - truths[length - 1].value_share) : expected);
    const double error = factor_between(expected, found);
    // A pushed condition may have thinned the rows out.
    const bool is_filtered = std::ranges::any_of(keys, [](const Term& key) { return key.test == Term::Test::Other; });
    if (error < kFarOff || factor_between(found, truths[length - 1].estimate) < kDoubtful ||
        (is_filtered && found < expected))
      return;
    const bool joins = std::ranges::any_of(keys, [](const Term& key) { return key.aliases().size() > 1; });
    const std::string evidence =
        fmt::format("the index {} of {} has about {} rows per key on average, but {} finds {}", step.index,
                    step.table.text(), format_count(truths[length - 1].estimate),
                    is_null ? "NULL" : "each key that this query looks up", format_count(found));
    std::erase_if(findings_, [&](const Finding& other) {
      return other.cause == SlowCause::SkewedJoinKey && other.step == &step && other.index == step.index;
    });
    add(joins && !is_null ? SlowCause::SkewedJoinKey : SlowCause::RowsPerKey, error, step, step.table, evidence).index =
        step.index;
    case_.finder.add_suited_figures(table, step.index, length, found);
  }

  // Gives the finding those of the terms' columns and expressions that belong to the table with most of them.
  void place(Finding& finding, const std::vector<Term>& terms) const {
    std::map<std::string, Finding> by_alias;
    for (const Term& term : terms) {
      for (const auto& [alias, column] : term.columns) {
        Finding& own = by_alias[alias];
        if (term.expressions.empty() && !contains(own.columns, column)) own.columns.push_back(column);
        for (const std::string& expression : term.expressions) {
          if (expression.find(column) != std::string::npos && !contains(own.expressions, expression))
            own.expressions.push_back(expression);
        }
      }
    }
    for (const auto& [alias, own] : by_alias) {
      const auto size = [](const Finding& each) { return each.columns.size() + (2 * each.expressions.size()); };
      if (access_by(alias) == nullptr || size(own) <= size(finding)) continue;
      finding.table = access_by(alias)->step->table;
      finding.columns = own.columns;
      finding.expressions = own.expressions;
    }
  }

  void explain_groups(const PlanStep& step, double error) {
    std::vector<Term> keys;
    for (const std::string& key : step.keys) std::ranges::move(terms_of(key, dialect_), std::back_inserter(keys));
    Finding finding{SlowCause::DistinctCount, step_figures(step), error, &step};
    place(finding, keys);
    if (!finding.expressions.empty()) finding.cause = SlowCause::Expression;
    if (finding.columns.size() > 1) finding.cause = SlowCause::DependentColumns;
    if (!keys.empty()) finding.evidence += "; it groups by " + join(step.keys, ", ");
    if (!adopts(SlowCause::DistinctCount, keys, step, error)) findings_.push_back(std::move(finding));
  }

  // Has a finding of that kind on one of the terms' columns account for the step. Returns whether there is one.
  bool adopts(SlowCause cause, const std::vector<Term>& terms, const PlanStep& step, double error) {
    for (Finding& finding : findings_) {
      const auto is_its = [&](const auto& column) {
        return access_by(column.first) != nullptr && access_by(column.first)->step->table == finding.table &&
               contains(finding.columns, column.second);
      };
      if (finding.cause != cause ||
          std::ranges::none_of(terms, [&](const Term& term) { return std::ranges::any_of(term.columns, is_its); }))
        continue;
      finding.error = std::max(finding.error, error);
      finding.step = &step;
      finding.evidence += "; " + step_figures(step);
      return true;
    }
    return false;
  }

  // The counts have found the table's own conditions to be about right, or could not judge them.
  void explain_filter(const PlanStep& step, const TableAccess& access, double error) {
    Finding finding{SlowCause::CoarseHistogram, step_figures(step), error, &step, access.step->table};
    place(finding, access.filters);
    if (access.filters.empty()) finding.cause = SlowCause::RowCount;
    if (finding.columns.size() > 1 || !access.joins.empty()) finding.cause = SlowCause::DependentColumns;
    if (!finding.expressions.empty()) finding.cause = SlowCause::Expression;
    if (!access.joins.empty()) finding.evidence += "; the rows that the join finds are not like the whole table's";
    findings_.push_back(std::move(finding));
  }

  void explain_join(const PlanStep& step, double error) {
    // The join's own terms are those of the last table that it reads.
    const TableAccess* inner = nullptr;
    for (const PlanStep* each : steps_of(case_.plan.root)) {
      const auto access = std::ranges::find(accesses_, each, &TableAccess::step);
      if (access != accesses_.end() && (step.includes(each) || each->includes(&step))) inner = &*access;
    }
    std::vector<Term> terms;
    for (const std::string& condition : step.conditions)
      std::ranges::move(terms_of(condition, dialect_), std::back_inserter(terms));
    const bool has_unknown = std::ranges::any_of(terms, [](const Term& term) { return !term.stands_alone; });
    std::erase_if(terms, [](const Term& term) { return term.aliases().size() < 2; });
    const bool looks_up = inner != nullptr && step.kind != PlanStep::Kind::Filter &&
                          (inner->step->loops > 1 || !inner->step->lookups.empty());
    if (terms.empty() && looks_up) terms = inner->joins;
    if (terms.empty()) {
      if (inner == nullptr || has_unknown) {
        add(SlowCause::Expression, error, step, {},
            step_figures(step) + "; no statistic describes the result of a subquery or a function");
      } else {
        explain_filter(step, *inner, error);
      }
      return;
    }
    if (adopts(SlowCause::DistinctCount, terms, step, error) || adopts(SlowCause::SkewedJoinKey, terms, step, error))
      return;
    Finding finding{SlowCause::SkewedJoinKey, step_figures(step), error, &step};
    place(finding, terms);
    if (finding.columns.size() > 1) finding.cause = SlowCause::DependentColumns;
    if (!finding.expressions.empty()) finding.cause = SlowCause::Expression;
    finding.evidence += fmt::format(
        "; it joins on {}{}", join(terms, " AND ", [](const Term& term) { return term.sql; }),
        finding.cause == SlowCause::SkewedJoinKey ? ", and these rows do not have the average number of matches" : "");
    findings_.push_back(std::move(finding));
  }

  const Case& case_;
  const std::vector<TableAccess>& accesses_;
  std::vector<Finding>& findings_;
  Dialect dialect_;
};

}  // namespace

bool is_measured(const CandidateFinder::Table& table, const std::string& index) {
  return !index.empty() && table.measured.contains(index) && !table.measured.at(index).prefixes.empty();
}

void examine_steps(const Case& given, const std::vector<TableAccess>& accesses, std::vector<Finding>& findings) {
  StepExaminer(given, accesses, findings).run();
}

std::string step_figures(const PlanStep& step) {
  return fmt::format("{}: rows estimated {}, actual {}", step.label,
                     format_count(step.estimated_rows.value_or(0) * step.loops), format_count(step.total_rows()));
}

}  // namespace histkeeper
