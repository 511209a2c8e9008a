// A row of mysql.column_stats, to and from histkeeper's histogram.
#pragma once

#include "stats/histogram.h"
#include "stats/table.h"

namespace histkeeper {

struct ColumnStats {
  std::optional<std::string> min_value;  // text, but bytes for a binary column
  std::optional<std::string> max_value;
  double nulls_ratio = 0;
  double avg_length = 0;
  double avg_frequency = 0;
  std::string hist_type;  // empty for none
  std::string histogram;
};

ColumnStats to_column_stats(const Histogram& histogram, const Column& column, double table_rows);
// Reads JSON_HB, the older binary types, and a row with only a minimum and a maximum.
Histogram from_column_stats(const ColumnStats& stats, const Column& column, double table_rows, const Ranker& ranker);

// Whether `to_column_stats`, of any release, has made its histogram.
bool is_made_by_histkeeper(const ColumnStats& stats);

// Keeps the row exactly as it was, so that it can be put back.
std::string serialize(const ColumnStats& stats);
ColumnStats deserialize_column_stats(const std::string& text);

}  // namespace histkeeper
