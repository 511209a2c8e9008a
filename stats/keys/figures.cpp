#include "stats/keys/figures.h"

#include "base/json.h"

namespace histkeeper {

Figures Figures::in_cells_of(const Figures& other) const {
  Figures found = other;
  for (auto& [cell, text] : found.cells) text = of(cell);
  return found;
}

Figures Figures::shared_with(const Figures& other) const {
  Figures shared = *this;
  std::erase_if(shared.cells, [&](const auto& cell) { return other.of(cell.first) != cell.second; });
  return shared;
}

Figures Figures::differing_from(const Figures& other) const {
  Figures differing = *this;
  std::erase_if(differing.cells, [&](const auto& cell) { return other.of(cell.first) == cell.second; });
  return differing;
}

std::string Figures::serialize() const {
  return Json::array_of(cells, [](const auto& cell) { return Json::array({cell.first, cell.second}); }).dump();
}

Figures Figures::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  Figures figures;
  for (const Json& cell : json.items()) figures.cells[cell.items().at(0).text()] = cell.items().at(1).text();
  return figures;
}

}  // namespace histkeeper
