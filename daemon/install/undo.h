#pragma once

#include "daemon/install/restore.h"

namespace histkeeper {

// What an uninstall does about one table.
struct Undo {
  struct Left {
    std::string column;
    std::string why;
  };

  std::vector<Restoration> restorations;
  std::vector<Left> left;
};

// For an inspected table. It covers just the columns that histkeeper has changed.
Undo plan_undo(TableRecord& record);
// These return why the flush has to be tried again later, if it has.
std::optional<ServerError> carry_out_undo(TableRecord& record, const Undo& undo);
// Undoes just the columns that `columns: used` leaves out.
std::optional<ServerError> undo_unused(TableRecord& record);

}  // namespace histkeeper
