#pragma once

#include "base/misestimate.h"
#include "collectors/statistics.h"

namespace histkeeper {

// InnoDB counts anew when a tenth of a table has changed. To come first, histkeeper does so at this share.
constexpr double kRecountShare = 0.05;

// A table's row count as the optimizer has it, in up to two places. A stored figure can be read, replaced and put back.
// A storage engine's own count can only be renewed, and that is for good.
class RowCounts : public Interface {
 public:
  struct Stored {
    std::string figure;          // in the engine's own form
    std::optional<double> rows;  // what the optimizer makes of it; nothing if the table has never been counted
  };

  // Nothing where the optimizer goes by no stored figure.
  virtual std::optional<Stored> stored(const TableInfo& /*table*/) { return std::nullopt; }
  virtual bool can_store(const TableInfo& /*table*/) const { return false; }
  // The figure that stands for so many rows, just as `stored` would read it back.
  virtual std::string figure_for(const TableInfo& /*table*/, double /*rows*/) { return ""; }
  virtual void store(const TableInfo& /*table*/, const std::string& /*figure*/, const LoadOptions& /*options*/) {}

  // Nothing where the storage engine keeps no count, or this account may not see it.
  virtual std::optional<double> counted(const TableInfo& /*table*/) { return std::nullopt; }
  // Whether a new histogram sets that count back to its last saved value, and postpones the engine's own recount.
  virtual bool is_reset_by_loads(const TableInfo& /*table*/) const { return false; }
  // It renews the statistics of the table's indexes too. Returns false if this account may not.
  virtual bool recount(const TableInfo& /*table*/, const LoadOptions& /*options*/) { return false; }
};

// Whether the storage engine's count is further from `rows` than its own sampling error explains.
inline bool is_miscounted(RowCounts& row_counts, const TableInfo& table, double rows) {
  const double counted = row_counts.counted(table).value_or(rows);
  return counted > kInnoDbCountError * rows || rows > kInnoDbCountError * counted;
}

}  // namespace histkeeper
