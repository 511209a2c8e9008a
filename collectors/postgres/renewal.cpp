#include "collectors/postgres/renewal.h"

#include "base/misestimate.h"

namespace histkeeper {
namespace {

using Need = RenewalJob::Need;

// Whether autovacuum has missed its turn.
bool is_overdue(const RenewalJob::Facts& facts) {
  // A table is overdue at this many times `stale_after`, so that autovacuum gets its turn first.
  constexpr double kOverdue = 1.5;
  return facts.need == Need::Age || facts.changes_since_recount >= kOverdue * facts.stale_after;
}

// The planner scales the stored count by the table's size, which goes wrong as rows are deleted or pages fill.
bool has_stale_row_count(RenewalJob& job) {
  const double rows = job.facts().rows;
  const auto stored = rows > 0 ? job.row_counts().stored(job.table()) : std::nullopt;
  return stored &&
         (!stored->rows || *stored->rows > kSampledCountError * rows || *stored->rows < rows / kSampledCountError);
}

void finish_sample(RenewalJob& job, Columns left, bool analyzed_whole) {
  const RenewalJob::Facts facts = job.facts();
  std::erase_if(left, [&](const Column* column) {
    return analyzed_whole || !(facts.need == Need::Everything || is_overdue(facts) || job.is_outdated(*column));
  });
  if (facts.installed > 0 || has_stale_row_count(job)) job.store_row_count();
  if (analyzed_whole) job.explain("ANALYZE for the statistics of expressions and of several columns");
  if (!left.empty()) job.explain("ANALYZE for " + join(left, ", ", [](const Column* column) { return column->name; }));
  job.analyze(left);
}

Columns columns_to_analyze(RenewalJob& job) {
  const RenewalJob::Facts facts = job.facts();
  Columns chosen = job.columns();
  if (facts.need == Need::Everything) return chosen;
  if ((is_overdue(facts) || facts.need == Need::Changes) && !job.find_drift()) return chosen;
  std::erase_if(chosen, [&](const Column* column) {
    return !job.is_outdated(*column) && !(column->left_to_analyze && is_overdue(facts));
  });
  // Any one column renews the row count.
  if (chosen.empty() && has_stale_row_count(job)) return {job.columns().front()};
  if (chosen.empty()) job.explain("a sample shows no drift");
  return chosen;
}

}  // namespace

void renew_on_postgres(RenewalJob& job) {
  const RenewalJob::Facts facts = job.facts();
  const bool whole =
      !job.table().derived_statistics.empty() &&
      (facts.derived_are_missing || is_overdue(facts) || facts.need == Need::Everything || job.have_derived_drifted());
  if (whole) job.analyze_whole_table();
  if (const auto sampled = job.load_from_sample()) {
    finish_sample(job, sampled->left_to_analyze, whole);
  } else if (!whole) {
    job.analyze(columns_to_analyze(job));
  }
  if (whole || is_overdue(job.facts())) job.on_caught_up();
}

}  // namespace histkeeper
