#pragma once

#include "keeper/install/restore.h"

namespace histkeeper {

// What an uninstall does about one table.
struct Undo {
  struct Left {
    std::string column;
    std::string why;
  };

  std::vector<Restoration> restorations;
  bool puts_row_count_back = false;
  Strings indexes;              // whose figures are put back
  std::vector<Left> left;       // someone else's, in place of histkeeper's
  std::vector<Left> remaining;  // histkeeper's, which cannot be taken back; each with a way out

  bool empty() const {
    return restorations.empty() && !puts_row_count_back && indexes.empty() && left.empty() && remaining.empty();
  }
};

// For an inspected table: each statistic that is still histkeeper's is to get what others installed last.
Undo plan_undo(TableRecord& record);
// These return why the flush has to be tried again later, if it has.
std::optional<ServerError> carry_out_undo(TableRecord& record, Undo& undo);
// Undoes just the row count.
std::optional<ServerError> undo_row_count(TableRecord& record);
// Undoes just the figures of indexes, and leaves the flush owed.
void undo_indexes(TableRecord& record);
// Undoes just the columns that `columns: used` leaves out.
std::optional<ServerError> undo_unused(TableRecord& record);

// Takes back whatever a trial still has in an inspected table, and has the optimizer reread. Throws if it cannot.
void undo_trial(TableRecord& record);

}  // namespace histkeeper
