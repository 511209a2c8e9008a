#include "keeper/indexes/findings.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/plan/index_transitions.h"

namespace histkeeper {
namespace {

// A status line has room for no more.
constexpr size_t kMostDescribed = 2;

std::string figure_text(double rows) { return rows < 10 ? fmt::format("{:.2g}", rows) : format_count(rows); }

std::string describe_far_off(const IndexStates& indexes,
                             const std::function<std::string(const IndexState&)>& describe) {
  Strings texts;
  for (const auto& [name, index] : indexes) {
    if (index.is_far_off()) texts.push_back(describe(index));
  }
  const size_t count = texts.size();
  if (count > kMostDescribed) {
    texts.resize(kMostDescribed);
    texts.push_back(fmt::format("{} more, which `histkeeper show` lists", count - kMostDescribed));
  }
  return join(texts, "; ");
}

PrefixCondition condition_of(const IndexState& index, const KeyPrefix& prefix) {
  if (!prefix.truth) return PrefixCondition::NotMeasured;
  if (prefix.sure_error() >= kFarOff) return PrefixCondition::FarOff;
  if (prefix.likely_error() >= kFarOff) return PrefixCondition::Doubtful;
  return index.ours.empty() || index.is_row_count() ? PrefixCondition::Near : PrefixCondition::Corrected;
}

}  // namespace

std::string describe_error(const IndexState& index) {
  const KeyPrefix& prefix = index.prefixes.worst();
  const RowsPerKey truth = prefix.truth.value_or(RowsPerKey{});
  const std::string rows = (truth.low < truth.high ? "about " : "") + figure_text(truth.nearest(prefix.believed));
  if (prefix.is_suited())
    return fmt::format("index {} ({}): the optimizer expects {} rows per key, and a trial chose {}", index.name,
                       prefix.columns, figure_text(prefix.believed), figure_text(prefix.installed));
  if (index.is_row_count())
    return fmt::format("the optimizer takes the table to have {} rows, and it has {}", figure_text(prefix.believed),
                       rows);
  return fmt::format("index {} ({}): the optimizer expects {} rows per key, and there are {}", index.name,
                     prefix.columns, figure_text(prefix.believed), rows);
}

std::string errors_in(const IndexStates& indexes) { return describe_far_off(indexes, describe_error); }

std::string misestimate_in(IndexStates indexes) {
  // A pin is meant to keep a figure as it is.
  std::erase_if(indexes, [](const auto& index) { return index.second.custody.is_pinned(); });
  return describe_far_off(indexes, [](const IndexState& index) {
    return fmt::format("{}; not corrected, as {}; {}", describe_error(index), index.obstacle, index.cure);
  });
}

std::string index_note(const IndexStates& indexes) {
  std::map<PrefixCondition, Strings> names;
  for (const auto& [name, index] : indexes) {
    for (const KeyPrefix& prefix : index.prefixes.items) {
      const PrefixCondition condition = condition_of(index, prefix);
      const std::string subject = index.id().text();
      if (condition != PrefixCondition::Near && condition != PrefixCondition::FarOff &&
          !contains(names[condition], subject))
        names[condition].push_back(subject);
    }
  }
  return join(names, "; ", [](const auto& entry) { return name_of(entry.first) + ": " + join(entry.second, ", "); });
}

LastingCure lasting_cure(Server& server, const TableInfo& table, const IndexState& index, const IndexReading& reading) {
  const KeyPrefix& prefix = index.prefixes.worst();
  const double truth = prefix.truth.value_or(RowsPerKey{}).nearest(prefix.believed);
  return server.indexes->lasting_cure(table, table.find_index(index.name), reading,
                                      truth / std::max(prefix.believed, 1.0));
}

std::string cure_text(const LastingCure& cure) {
  return cure.sql.empty() ? cure.cause : fmt::format("{}, which this mends for good: {}", cure.cause, cure.sql);
}

Strings PrefixReport::figure_texts() const {
  const std::string believed = prefix.believed > 0 ? figure_text(prefix.believed) : "";
  if (!prefix.truth) return {believed, "", "", ""};
  const RowsPerKey& truth = *prefix.truth;
  return {believed, figure_text(truth.estimate),
          truth.low == truth.high ? "counted" : figure_text(truth.low) + " to " + figure_text(truth.high),
          believed.empty() ? "" : fmt::format("{:.1f}x", prefix.likely_error())};
}

Json PrefixReport::json() const {
  const RowsPerKey truth = prefix.truth.value_or(RowsPerKey{});
  const auto measured = [&](double figure) { return prefix.truth ? Json(figure) : Json(); };
  return Json::object({{"index", index.empty() ? Json() : Json(index)},
                       {"prefix_length", length},
                       {"columns", prefix.columns},
                       {"optimizer_rows_per_key", prefix.believed > 0 ? Json(prefix.believed) : Json()},
                       {"rows_per_key", measured(truth.estimate)},
                       {"rows_per_key_low", measured(truth.low)},
                       {"rows_per_key_high", measured(truth.high)},
                       {"null_share", measured(1 - truth.value_share)},
                       {"q_error", measured(prefix.likely_error())},
                       {"verdict", name_of(condition)},
                       {"note", note}});
}

std::vector<PrefixReport> prefix_reports(const std::vector<IndexState>& indexes) {
  std::vector<PrefixReport> reports;
  for (const IndexState& index : indexes) {
    for (size_t length = 0; const KeyPrefix& prefix : index.prefixes.items) {
      Strings notes = {index.measurement.obstacle.value_or("")};
      if (&prefix == &index.prefixes.worst()) notes.insert(notes.end(), {index.obstacle, index.cure});
      if (prefix.is_suited()) notes.emplace_back("a trial chose its figure, for the keys that the workload looks up");
      std::erase(notes, "");
      length += index.is_row_count() ? 0 : 1;
      reports.push_back(
          {index.name, length, prefix, condition_of(index, prefix), join(notes, "; "), index.measurement.at});
    }
  }
  return reports;
}

std::vector<SurveyedIndex> survey_indexes(Server& server, const TableInfo& table, const MeasureRequest& request) {
  if (!server.indexes) return {};
  const IndexReadings readings = server.indexes->read(table);
  std::vector<SurveyedIndex> surveyed;
  for (const auto& [name, measurement] : server.indexes->measure(table, readings, request)) {
    auto& [index, cure] = surveyed.emplace_back(SurveyedIndex{{.name = name}});
    on_index_read(index, table.find_index(name), readings.at(name));
    on_index_measured(index, measurement, kNever, 0);
    if (index.prefixes.worst().sure_error() < kDoubtful) continue;
    cure = lasting_cure(server, table, index, readings.at(name));
    on_index_explained(index, "", cure_text(cure));
  }
  return surveyed;
}

}  // namespace histkeeper
