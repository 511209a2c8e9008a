// The journal makes a change to the server safe against a crash at any moment. An entry is stored first, with what is
// about to be installed. Whoever next holds the table settles it: the installer a moment later, or after a crash the
// next inspection. So the store never mistakes histkeeper's own work for someone else's, and can undo it.
//
// A trial's entry makes no version. It stays open for as long as the server has its statistic, and so no longer once
// that has been taken back, or someone else has replaced it.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// For each column that has a histogram, a text that changes with it.
class Fingerprints {
 public:
  // Asks the server.
  explicit Fingerprints(const TableRecord& record)
      : by_column_(record.context().server.statistics->fingerprints(record.info())) {}

  // Empty for a column without a histogram.
  std::string of(const std::string& column) const { return by_column_.contains(column) ? by_column_.at(column) : ""; }

 private:
  std::map<std::string, std::string> by_column_;
};

// Whether the column has just this histogram, by its content. One that cannot be compared is another.
bool server_holds(const TableRecord& record, const Column& column, const InstalledHistogram& histogram);

// Commits the entries together with the record, before the server is touched.
void open_journal(TableRecord& record, std::vector<JournalEntry>& entries, Refresh* refresh);

// The columns of which the server has just said that it did as it was asked.
struct Confirmed {
  Strings changed;
  Strings put_back;  // after a trial
};

struct Settlement {
  std::vector<JournalEntry> done;                 // of histograms, without their bodies
  std::map<std::string, std::string> unreadable;  // errors, by column
  Strings on_trial;                               // the columns whose entries stay open
  std::vector<JournalEntry> figures_on_trial;     // likewise
};

// Finds out which of the table's open entries the server has carried out, records those as histkeeper's own work, and
// commits the record without them.
Settlement settle_journal(TableRecord& record, const Fingerprints& fingerprints, const Confirmed& confirmed = {});

}  // namespace histkeeper
