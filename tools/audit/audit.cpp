#include "tools/audit/audit.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "base/misestimate.h"
#include "keeper/indexes/findings.h"
#include "stats/construction/builder.h"

#include <algorithm>
#include <numeric>

namespace histkeeper {
namespace {

std::string condition_text(const Column& column, const Condition& condition) {
  Strings values;
  for (const std::string& value : condition.values)
    values.push_back(column.type.is_number() ? value : in_quotes(display_value(column.type.data_type, value)));
  switch (condition.kind) {
    case Condition::Kind::IsNull:
      return "IS NULL";
    case Condition::Kind::AtLeast:
      return ">= " + values[0];
    case Condition::Kind::Between:
      return fmt::format("BETWEEN {} AND {}", values[0], values[1]);
    default:
      return values.size() == 1 ? "= " + values[0] : "IN (" + join(values, ", ") + ")";
  }
}

std::vector<JudgedPredicate> judge(Server& server, const TableInfo& table, const Column& column,
                                   const SampledConditions& made, bool exact, double scale) {
  if (made.conditions.empty()) return {};
  const std::vector<double> estimated = server.explainer->explain(table, column, made.conditions);
  const std::vector<double> actual = exact ? server.explainer->count(table, column, made.conditions) : made.shares;
  std::vector<JudgedPredicate> judged;
  judged.reserve(actual.size());
  for (size_t i = 0; i < actual.size(); ++i)
    judged.push_back({condition_text(column, made.conditions[i]), estimated[i], actual[i],
                      q_error(scale * estimated[i], actual[i])});
  std::stable_sort(judged.begin(), judged.end(), [](const auto& a, const auto& b) { return a.q_error > b.q_error; });
  return judged;
}

// A sample can miss most of a long tail, so a count that is higher than the sample's says nothing.
void judge_distinct(Server& server, const TableInfo& table, const Column& column, const SampleLayout& layout,
                    const SortedColumn& sorted, Audit& audit) {
  const auto installed = server.statistics->read(table, column);
  if (!installed) return;
  ColumnAudit& result = audit.columns.back();
  result.expected_distinct = installed->histogram.distinct_values();
  result.sampled_distinct = build_histogram(layout, sorted, {}).distinct_values();
  const bool is_known = result.sampled_distinct > result.expected_distinct || layout.is_whole_table();
  if (!is_known || factor_between(result.expected_distinct, result.sampled_distinct) < kFarOff) return;
  audit.misestimates.push_back(
      {column.name + " distinct values", result.expected_distinct, result.sampled_distinct,
       fmt::format(
           "{}: the optimizer expects {} distinct values, and there are about {}{}", column.name,
           format_count(result.expected_distinct), format_count(result.sampled_distinct),
           server.statistics->traits().analyzes_by_itself ? "; `histkeeper advise` prints a cure that lasts" : "")});
}

void judge_indexes(Server& server, const TableInfo& table, const MeasureRequest& request, Audit& audit) {
  for (const SurveyedIndex& surveyed : survey_indexes(server, table, request)) {
    const IndexState& index = audit.indexes.emplace_back(surveyed.state);
    const KeyPrefix& worst = index.prefixes.worst();
    const std::string subject = index.is_row_count() ? "rows of the table" : "index " + index.name;
    const auto is_open = [](const KeyPrefix& prefix) { return !prefix.truth || prefix.likely_error() >= kFarOff; };
    if (worst.truth && index.is_far_off()) {
      audit.misestimates.push_back(
          {subject, worst.believed, worst.truth->nearest(worst.believed), describe_error(index)});
    } else if (std::ranges::any_of(index.prefixes.items, is_open)) {
      audit.unjudged.push_back(subject);
    }
  }
}

void judge_derived(Server& server, const TableInfo& table, uint64_t seed, Audit& audit) {
  const DerivedTest test = server.derived ? server.derived->test(table, seed) : DerivedTest{};
  audit.unjudged.insert(audit.unjudged.end(), test.untested.begin(), test.untested.end());
  for (const DerivedError& error : test.errors) {
    if (error.sure_error >= kWorthMending)
      audit.misestimates.push_back({error.subject, error.estimated_rows, error.sampled_rows, error.text()});
  }
}

}  // namespace

bool Audit::has_wrong_row_count() const {
  return table_rows > 0 && factor_between(expected_rows, table_rows) > kWorthMending;
}

Audit audit_table(Server& server, const TableName& name, bool exact, double most_scanned_bytes, uint64_t seed) {
  const TableInfo table = server.catalog->describe(name);
  const auto fingerprints = server.statistics->fingerprints(table);
  Columns columns;
  for (const Column& column : table.columns) {
    if (!column.skipped) columns.push_back(&column);
  }
  const SampleBudget budget = exact ? SampleBudget{INFINITY} : SampleBudget{};
  const SampleBuffer sample =
      columns.empty() ? SampleBuffer()
                      : server.sampler->draw(table, columns, {.seed = seed, .recent_rows = table.rows / 40}, budget);
  const SampleLayout layout = sample.layout();
  Audit audit{.table_rows = columns.empty() ? table.rows : sample.table_rows,
              .expected_rows = std::max(server.explainer->expected_total(table), 1.0),
              .sampled_rows = layout.sampled_rows()};
  const double scale = audit.has_wrong_row_count() ? audit.expected_rows / audit.table_rows : 1;
  size_t next = 0;
  for (const Column& column : table.columns) {
    ColumnAudit& result = audit.columns.emplace_back(
        ColumnAudit{column.name, column.skipped, fingerprints.contains(column.name),
                    server.statistics->traits().prefers_indexes && table.leads_an_index(column.name)});
    if (column.skipped) continue;
    const SampledCells read = sample.column(next++);
    if (!server.sampler->is_comparable(column, read.cells)) {
      result.skipped = "its values are too long to sample";
      continue;
    }
    const SortedColumn sorted = server.catalog->sort(column, read.cells);
    const OptimizerModel model = server.statistics->traits().optimizer;
    if (hides_values(layout, sorted, model))
      result.skipped =
          fmt::format("many of its values share the {} characters that a histogram keeps", model.compared_characters);
    if (result.skipped) continue;
    result.predicates = judge(server, table, column, make_conditions(layout, sorted), exact, scale);
    if (result.has_histogram && sorted.rows() > 0) judge_distinct(server, table, column, layout, sorted, audit);
  }
  judge_indexes(server, table, {seed, exact ? INFINITY : most_scanned_bytes, exact}, audit);
  judge_derived(server, table, seed, audit);
  std::ranges::stable_sort(audit.misestimates, std::greater(), &Misestimate::q_error);
  const auto order = [](const ColumnAudit& column) {
    return std::pair(!column.predicates.empty(), column.worst_q_error());
  };
  std::stable_sort(audit.columns.begin(), audit.columns.end(),
                   [&](const auto& a, const auto& b) { return order(a) > order(b); });
  return audit;
}

}  // namespace histkeeper
