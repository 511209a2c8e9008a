#pragma once

#include "keeper/record/table_record.h"
#include "keeper/refresh/incremental.h"

namespace histkeeper {

// A table's kept sample, of the columns that the record wants: fetches it, brings it up to date, and stores it.
class SampleKeeper {
 public:
  SampleKeeper(TableRecord& record, uint64_t seed);

  SampleRequest full_request(bool fine = false) const;
  // Reads the ends of the key. Nothing where there is no kept sample, or it will not do any more.
  std::optional<KeptSample> extended();
  KeptSample start_from(SampleBuffer sample, bool fine = false) const;
  void keep(const KeptSample& kept) const;

 private:
  SampleRequest request_for(double rows, bool fine) const;

  TableRecord& record_;
  const JobContext& context_;
  const TableState& table_;
  Columns columns_;
  uint64_t seed_;
  std::string signature_;
};

}  // namespace histkeeper
