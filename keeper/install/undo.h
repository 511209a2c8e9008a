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
  std::vector<StatisticId> figures;  // the indexes, and the row count, that are put back
  std::vector<Left> left;            // someone else's, in place of histkeeper's
  std::vector<Left> remaining;       // histkeeper's, which cannot be taken back; each with a way out

  bool empty() const { return restorations.empty() && figures.empty() && left.empty() && remaining.empty(); }
};

// For an inspected table: each statistic that is still histkeeper's is to get what others installed last.
Undo plan_undo(TableRecord& record);
// These return why the flush has to be tried again later, if it has.
std::optional<ServerError> carry_out_undo(TableRecord& record, Undo& undo);
// Gives the indexes or the row count, as `kind` says, what others had stored. It leaves the flush owed, and returns
// those that it has changed.
std::vector<StatisticId> undo_figures(TableRecord& record, StatisticKind kind);
// Undoes just the columns that `columns: used` leaves out.
std::optional<ServerError> undo_unused(TableRecord& record);

// Takes back whatever a trial still has in an inspected table, and has the optimizer reread. Throws if it cannot.
void undo_trial(TableRecord& record);

}  // namespace histkeeper
