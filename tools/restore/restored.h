#pragma once

#include "keeper/install/restore.h"

namespace histkeeper {

// What a `restore` has done.
struct Restored {
  std::vector<Restoration> histograms;
  std::vector<StatisticId> figures;          // the indexes, and the row count, that were put back
  Strings left;                              // says of each statistic that could not be put back why
  std::optional<ServerError> flush_failure;  // why the optimizer has yet to reread them
};

}  // namespace histkeeper
