#pragma once

#include <set>

#include "keeper/install/claims.h"
#include "keeper/install/journal.h"

namespace histkeeper {

// Takes what has changed on the server without this store's journal into the record, so that nothing is ever replaced
// unrecorded. A histogram is histkeeper's if another record claims it, or if it says so itself; otherwise it is what
// others installed last. The table's journal must be settled. Nothing is committed.
class Adopter {
 public:
  // A histogram that has become a version.
  struct Adopted {
    Origin origin = Origin::Found;
    std::optional<Remark> reason;  // nothing for an ordinary ANALYZE by others
    std::string made_at;
    bool changes_our_distinct_count = false;  // of a sample that the server's own ANALYZE has replaced
  };

  Adopter(TableRecord& record, const Fingerprints& fingerprints);

  // Whether the column has something else than the record says.
  bool has_changed(const Column& column) const;
  // It also looks again at a histogram that was taken for someone else's, if the table's provenance is in doubt.
  std::optional<Adopted> adopt(const Column& column);
  // Does the same for the indexes and the row count. It comes after the columns.
  void adopt_figures();

 private:
  // Empty for a skipped column, unless that has a histogram of ours.
  std::string fingerprint_of(const Column& column) const;
  bool was_known(const Column& column) const;
  const std::vector<Claims>& claims();
  const Claims* claimant(const Column& column, const std::string& fingerprint);
  bool is_our_earlier_sample(const Column& column, const std::string& fingerprint);
  std::optional<int64_t> others_version(const Column& column, const Claims* claimant);
  std::optional<Adopted> take(const Column& column, const std::string& fingerprint);
  Adopted take_from_others(const Column& column, const InstalledHistogram& found);

  TableRecord& record_;
  const JobContext& context_;
  const Fingerprints& fingerprints_;
  bool first_;          // the table has never been inspected
  bool may_recognize_;  // a replica's histograms are its primary's business
  bool others_analyzed_ = false;
  std::optional<std::vector<Claims>> claims_;
  // The table ids of the claims that are known to be about this server: its stats schema's, and any that has matched.
  std::set<int64_t> same_server_ = {0};
};

constexpr const char* kOthersAnalyze = "an ANALYZE by the server or a person";

}  // namespace histkeeper
