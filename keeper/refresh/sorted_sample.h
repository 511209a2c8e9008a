#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// One column of a sample as the optimizer sees it, with the histogram that it is to be compared with.
struct ComparedColumn {
  SortedColumn sorted;
  bool is_cut = false;  // some of the sampled text is longer than what the optimizer sees of it
  std::optional<Histogram> installed;
};

// `index` is the column's place in the sample. Nothing if the sample does not show its values as a histogram has them.
std::optional<ComparedColumn> sort_for_comparison(const TableRecord& record, const Column& column,
                                                  const SampleBuffer& sample, size_t index);

// The columns of a kept sample that its check has sorted, which the refresh after that check need not sort again.
class SortedColumns {
 public:
  // It keeps no more than a few tens of megabytes, however wide the table is.
  void keep(const std::string& name, ComparedColumn column);
  std::optional<ComparedColumn> take(const std::string& name);

 private:
  std::map<std::string, ComparedColumn> columns_;
  size_t size_ = 0;  // in rows and values
};

}  // namespace histkeeper
