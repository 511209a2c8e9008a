#include "collectors/mysql/renewal.h"

namespace histkeeper {

void renew_on_mysql(RenewalJob& job) {
  const auto sampled = job.load_from_sample();
  // After its own ANALYZE, the job goes by the server's count, which the loads may have set back.
  const double rows = job.facts().rows;
  job.analyze(sampled ? sampled->left_to_analyze : job.columns());

  const RenewalJob::Facts facts = job.facts();
  // InnoDB forgets the changes since its last count at each new histogram.
  if (facts.installed == 0 || !job.row_counts().is_reset_by_loads(job.table())) return;
  if (!sampled || facts.changes_since_recount >= kRecountShare * rows ||
      (!sampled->incremental && is_miscounted(job.row_counts(), job.table(), rows)))
    job.recount();
}

}  // namespace histkeeper
