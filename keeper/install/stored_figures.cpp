#include "keeper/install/stored_figures.h"

namespace histkeeper {

Figures stored_figures(const TableRecord& record, const StatisticId& id) {
  Server& server = record.context().server;
  if (id.kind == StatisticKind::Index)
    return record.info().find_index(id.name) == nullptr ? Figures{} : server.indexes->stored(record.info())[id.name];
  const auto stored = server.row_counts->stored(record.info());
  return stored ? row_count_figures(stored->figure) : Figures{};
}

Figures our_stored_figures(const TableRecord& record, const IndexState& state) {
  return state.ours.empty() ? Figures{} : state.ours.shared_with(stored_figures(record, state.id()));
}

}  // namespace histkeeper
