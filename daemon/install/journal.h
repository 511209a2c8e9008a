// The journal makes a change to the server safe against a crash at any moment. An entry is stored first, with what the
// column had, "none" included. Whoever next holds the table settles it: the installer a moment later, or after a crash
// the next inspection. So the store never mistakes histkeeper's own histogram for someone else's, and can undo it.
#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

// An entry for a change to the column, with the column's present state. The caller says what the change is.
JournalEntry journal_entry(TableRecord& record, const Column& column);

// Commits the entries together with the record, before the server is touched.
void open_journal(TableRecord& record, std::vector<JournalEntry>& entries, Refresh* refresh);

struct Settlement {
  std::vector<JournalEntry> done;                 // without their histograms
  std::map<std::string, std::string> unreadable;  // errors, by column
};

// Finds out which of the entries the server has carried out, records those as histkeeper's own work, and commits the
// record with an empty journal. The columns in `confirmed` are known to be done. `fingerprints` are the server's now.
Settlement settle_journal(TableRecord& record, const std::vector<JournalEntry>& entries, const Strings& confirmed,
                          const std::map<std::string, std::string>& fingerprints);

}  // namespace histkeeper
