// Frequent and rare values of columns, from small samples, and the same query with those.
#pragma once

#include "tools/session/manual_session.h"

namespace histkeeper {

struct ColumnProfile {
  double null_share = 0;
  double frequent_share = 0;  // of all rows
  double sampled_values = 0;  // distinct ones
  // These values are SQL. They are sent to the server, and never shown.
  std::string frequent;
  std::string rare;
  std::string low;
  std::string high;
};

struct QueryVariant {
  std::string values;  // "rare values of app.t.a"
  TrialQuery query;
};

class ColumnValues {
 public:
  explicit ColumnValues(ManualSession& session) : session_(session) {}

  // Nothing for a column that cannot be sampled, has no values, or that the policy hides.
  std::optional<ColumnProfile> profile(const TableName& table, const std::string& column);
  // A few, each with other values for one column or for all.
  std::vector<QueryVariant> variants_of(const TrialQuery& query, const StatementNames& names);
  // Gives the parameters that have no value a frequent one, where a column is compared with them.
  QueryText filled_in(QueryText text, const StatementNames& names);

 private:
  // The comparisons with one column.
  struct Compared {
    std::string subject;
    ColumnProfile profile;
    std::vector<Comparison> comparisons;
  };

  const TableInfo& definition(const TableName& table);
  std::vector<Compared> compared_in(const QueryText& text, const StatementNames& names);

  ManualSession& session_;
  std::map<TableName, TableInfo> definitions_;
  std::map<std::pair<TableName, std::string>, std::optional<ColumnProfile>> profiles_;
};

}  // namespace histkeeper
