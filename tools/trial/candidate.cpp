#include "tools/trial/candidate.h"

namespace histkeeper {

std::string TrialCandidate::subject() const {
  if (is_of_column()) return table->name.text() + "." + column->name;
  if (is_of_index()) return table->name.text() + " index " + index;
  return kind == Kind::RowCount ? table->name.text() + " row count" : definition.sql;
}

Change TrialCandidate::change_in(const TableRecord& record, const Remark& reason) const {
  const Column* now = record.info().find(column->name);
  if (now == nullptr || now->signature() != column->signature())
    throw Error(subject() + " has changed during the trial");
  return {now, proposed, reason, version, table_rows, Change::IfRefused::Rebuild};
}

std::pair<const Index*, Figures> TrialCandidate::figures_in(TableRecord& record) const {
  const Index* now = record.info().find_index(index);
  if (now == nullptr || now->signature() != table->find_index(index)->signature())
    throw Error(subject() + " has changed during the trial");
  if (kind == Kind::OthersFigures) return {now, record.index(index).others};
  return {now, record.context().server.indexes->figures_for(record.info(), *now, rows_per_key)};
}

Choice in_effect(const Candidates& candidates, const Choice& choice) {
  std::map<std::string, size_t> by_subject;
  for (const size_t number : choice) by_subject[candidates[number].subject()] = number;
  Choice last;
  for (const auto& [subject, number] : by_subject) last.insert(number);
  return last;
}

Choice usable_among(const Candidates& candidates, Choice choice) {
  std::erase_if(choice, [&](size_t number) { return candidates[number].obstacle.has_value(); });
  return in_effect(candidates, choice);
}

std::map<TableName, Choice> by_table(const Candidates& candidates, const Choice& choice) {
  std::map<TableName, Choice> tables;
  for (const size_t number : choice) tables[candidates[number].table->name].insert(number);
  return tables;
}

}  // namespace histkeeper
