#pragma once

#include "collectors/row_counts.h"

namespace histkeeper {

// A refresh of one table, as an engine sees it: what is known of the table, and the steps that can be taken. Each step
// that changes the server goes through the journal, and leaves figures alone that someone has fixed.
class RenewalJob : public Interface {
 public:
  // Why the table is due.
  enum class Need : uint8_t {
    Everything,  // nothing is known of which columns have changed
    Changes,     // many rows have changed, with an unknown effect
    Age,
    Columns,  // those that are outdated
  };
  struct Facts {
    Need need = Need::Everything;
    double rows = 0;  // as well as they are known by now
    double changes_since_recount = 0;
    double stale_after = 0;            // in rows
    bool derived_are_missing = false;  // the statistics of expressions or of several columns may be
    int64_t installed = 0;             // histograms, so far
  };
  struct Sampled {
    Columns left_to_analyze;   // no sample can give their statistics
    bool incremental = false;  // only the ends of the key were read
  };

  virtual const TableInfo& table() const = 0;
  virtual Facts facts() const = 0;
  virtual const Columns& columns() const = 0;
  // Whether the column has no histogram, or one that has drifted.
  virtual bool is_outdated(const Column& column) const = 0;
  virtual RowCounts& row_counts() = 0;

  // Installs the histograms that a sample shows to have changed. Nothing where only the server's ANALYZE can make them.
  virtual std::optional<Sampled> load_from_sample() = 0;
  // Makes the columns outdated that a small sample does not show to be right. Returns false if none can be drawn.
  virtual bool find_drift() = 0;
  // Whether a sample shows the statistics of expressions or of several columns to be off.
  virtual bool have_derived_drifted() = 0;
  virtual void analyze(const Columns& columns) = 0;
  // Also builds the statistics of expressions and of several columns.
  virtual void analyze_whole_table() = 0;
  virtual void store_row_count() = 0;
  virtual void recount() = 0;

  // Notes that nothing is left for the server's own ANALYZE to catch up on.
  virtual void on_caught_up() = 0;
  // Adds a detail to the refresh's row in the history, and to the log.
  virtual void explain(const std::string& detail) = 0;
};

// An engine's way of renewing a table's statistics. It chooses among the job's steps.
using Renewal = void (*)(RenewalJob& job);

}  // namespace histkeeper
