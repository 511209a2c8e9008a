#include "keeper/record/statistic_states.h"

#include <algorithm>

#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

template <class State>
std::map<std::string, State> by_name(const std::vector<State>& states) {
  std::map<std::string, State> named;
  for (const State& state : states) named[state.name] = state;
  return named;
}

template <class State>
bool write_changed(Store& store, std::map<std::string, State>& states, const std::map<std::string, State>& saved,
                   const std::function<void(const std::string&)>& forget) {
  for (const auto& [name, state] : saved) {
    if (!states.contains(name)) forget(name);
  }
  for (auto& [name, state] : states) {
    if (!saved.contains(name) || saved.at(name) != state) store.save(state);
  }
  return states != saved;
}

}  // namespace

IndexState& StatisticStates::index(const std::string& name) {
  return indexes.try_emplace(name, IndexState{.table_id = table_id_, .name = name}).first->second;
}

Custody* StatisticStates::custody(const StatisticId& id) {
  const auto find_in = [&](auto& states) { return states.contains(id.name) ? &states.at(id.name).custody : nullptr; };
  return id.is_histogram() ? find_in(columns) : find_in(indexes);
}

std::vector<std::pair<StatisticId, Custody*>> StatisticStates::custodies() {
  std::vector<std::pair<StatisticId, Custody*>> all;
  for (auto& [name, column] : columns) all.emplace_back(column.id(), &column.custody);
  for (auto& [name, index] : indexes) all.emplace_back(index.id(), &index.custody);
  return all;
}

bool StatisticStates::has_ours() {
  return std::ranges::any_of(custodies(), [](const auto& entry) { return entry.second->is_ours(); }) ||
         !store_.journal(table_id_).empty();
}

void StatisticStates::reload() {
  columns = by_name(store_.columns(table_id_));
  indexes = by_name(store_.indexes(table_id_));
  on_saved();
}

bool StatisticStates::write() {
  const bool columns_changed = write_changed(store_, columns, saved_columns_,
                                             [&](const std::string& name) { store_.forget_column(table_id_, name); });
  return write_changed(store_, indexes, saved_indexes_,
                       [&](const std::string& name) { store_.forget_index(table_id_, name); }) ||
         columns_changed;
}

void StatisticStates::on_saved() {
  saved_columns_ = columns;
  saved_indexes_ = indexes;
}

void StatisticStates::save(TableState& table) {
  store_.transaction([&] {
    if (write()) on_revised(table);
    store_.save(table);
  });
  on_saved();
}

}  // namespace histkeeper
