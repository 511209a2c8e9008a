// What is known of index statistics, in words and in rows, for the commands, the pages and the stats schema.
#pragma once

#include "collectors/server.h"
#include "store/index_state.h"

namespace histkeeper {

using IndexStates = std::map<std::string, IndexState>;

// "index k (a, b): the optimizer expects 10 rows per key, and there are about 500", of its worst prefix.
std::string describe_error(const IndexState& index);
// Of all that are far off; the second with why each stays so, and its cure. Empty if none is.
std::string errors_in(const IndexStates& indexes);
std::string misestimate_in(IndexStates indexes);
// Names those that are corrected, in doubt or not measured.
std::string index_note(const IndexStates& indexes);

// The cure is for the index's worst prefix.
LastingCure lasting_cure(Server& server, const TableInfo& table, const IndexState& index, const IndexReading& reading);
std::string cure_text(const LastingCure& cure);

enum class PrefixCondition : uint8_t { Corrected, Doubtful, FarOff, Near, NotMeasured };
constexpr auto names(PrefixCondition /*any*/) {
  return EnumNames<PrefixCondition, 5>{{"corrected", "doubtful", "far off", "near", "not measured"}};
}

// One line of a report.
struct PrefixReport {
  std::string index;  // empty for the row count
  size_t length = 0;
  KeyPrefix prefix;
  PrefixCondition condition = PrefixCondition::NotMeasured;
  std::string note;
  Instant measured_at;

  std::string subject() const { return index.empty() ? "(rows of the table)" : index + " (" + prefix.columns + ")"; }
  // The optimizer's figure, the true one, its bounds and the error; each is empty if it is unknown.
  Strings figure_texts() const;
  Json json() const;
};
std::vector<PrefixReport> prefix_reports(const std::vector<IndexState>& indexes);

// Reads and measures without a store, and changes nothing. Empty where the engine keeps no index statistics.
struct SurveyedIndex {
  IndexState state;
  LastingCure cure;  // where it is in doubt or worse
};
std::vector<SurveyedIndex> survey_indexes(Server& server, const TableInfo& table, const MeasureRequest& request);

}  // namespace histkeeper
