#include "collectors/mariadb/renewal.h"

#include <algorithm>

#include "base/misestimate.h"

namespace histkeeper {
namespace {

// A lookup is estimated as the live row count over the distinct values that InnoDB last counted.
bool has_stale_index_statistics(RenewalJob& job) {
  const TableInfo& table = job.table();
  if (table.indexes.empty() || (table.indexes.size() == 1 && table.key.size() == 1)) return false;
  const auto counted = job.row_counts().counted(table);
  if (!counted) return false;
  // InnoDB usually recounts by itself long before this.
  const auto [fewer, more] = std::minmax({*counted + 1, job.facts().rows + 1});
  return more > kWorthMending * fewer;
}

}  // namespace

void renew_on_mariadb(RenewalJob& job) {
  const auto sampled = job.load_from_sample();
  job.analyze(sampled ? sampled->left_to_analyze : job.columns());
  if (has_stale_index_statistics(job)) job.recount();
  if (sampled) job.store_row_count();
}

}  // namespace histkeeper
