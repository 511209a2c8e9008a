#pragma once

#include <memory>

#include "keeper/install/installer.h"
#include "tools/trial/search.h"

namespace histkeeper {

// One change to one statistic, which a trial may put before the optimizer.
struct TrialCandidate {
  enum class Kind : uint8_t {
    Histogram,      // a new one, or none where a sample shows that to be better
    Withdrawal,     // of the column's histogram, for what it would have without histkeeper or ANALYZE
    TrueFigures,    // of an index
    SuitedFigures,  // for the keys that a query looks up
    OthersFigures,  // in place of histkeeper's correction
    RowCount,
    Definition,  // that only DDL can make
  };

  Kind kind = Kind::Histogram;
  std::shared_ptr<const TableInfo> table;
  std::string description;  // as a cure: "a new histogram of app.t.a"
  Obstacle obstacle;        // why it cannot be tried
  std::string sql;          // for an administrator, where histkeeper does not or cannot apply it

  const Column* column = nullptr;
  bool replaces_one = false;
  bool is_held = false;  // an earlier new histogram did harm, so this one has to show a gain
  bool native = false;   // the server's own ANALYZE of the column is to make it
  std::optional<InstalledHistogram> proposed;
  int64_t version = 0;    // that `proposed` is, if any
  double table_rows = 0;  // as they were counted
  double measured_error = 0;

  std::string index;
  std::vector<double> rows_per_key;
  IndexMeasurement truth;

  StatisticDefinition definition;
  Strings schemas;  // in which its names are looked up

  bool is_of_column() const { return kind == Kind::Histogram || kind == Kind::Withdrawal; }
  bool is_of_index() const { return !index.empty(); }
  // Whether it only brings a statistic up to date.
  bool is_true() const { return kind == Kind::Histogram || kind == Kind::TrueFigures || kind == Kind::RowCount; }
  bool withdraws() const { return kind == Kind::Withdrawal || kind == Kind::OthersFigures; }
  // A candidate that is a definition has no statistic, and must not be asked.
  StatisticId statistic() const {
    return is_of_column() ? StatisticId::histogram(column->name) : StatisticId::index(index);
  }
  // "app.t.a", "app.t index k"
  std::string subject() const;
  // These two are for the table as it is now, and throw if the column or the index has changed.
  Change change_in(const TableRecord& record, const Remark& reason) const;
  std::pair<const Index*, Figures> figures_in(TableRecord& record) const;
};
using Candidates = std::vector<TrialCandidate>;

// Where several candidates have the same subject, it keeps only the last.
Choice in_effect(const Candidates& candidates, const Choice& choice);
// Those of the candidates that can be tried, and that no other among them overrides.
Choice usable_among(const Candidates& candidates, Choice choice);
std::map<TableName, Choice> by_table(const Candidates& candidates, const Choice& choice);

}  // namespace histkeeper
