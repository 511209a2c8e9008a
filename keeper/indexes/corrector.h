#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

struct CorrectionRequest {
  Obstacle obstacle;   // why nothing may be changed
  Obstacle blindness;  // why the guard could not judge a first correction
  bool is_newly_measured = false;
  // Renews the readings and the states after a change. It measures again, if it may, where that raises a doubt.
  std::function<void(bool may_measure)> look_again;
};

struct Corrections {
  std::string changes;                           // for the log; empty if there was none
  std::map<std::string, std::string> obstacles;  // by index: why it is left as it is
  bool is_perishable = false;                    // one is in force that the storage engine would overwrite
  std::optional<ServerError> flush_failure;
};

// Mends what a review has found to be off, and keeps earlier corrections in force.
Corrections correct_indexes(TableRecord& record, const IndexReadings& readings, const CorrectionRequest& request);

}  // namespace histkeeper
