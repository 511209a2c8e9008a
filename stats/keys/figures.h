// What a server stores about one index, in its own terms: a text for each of its cells, such as a prefix of one
// partition. An empty text stands for a cell that is absent.
#pragma once

#include <map>
#include <string>

namespace histkeeper {

struct Figures {
  std::map<std::string, std::string> cells;

  bool empty() const { return cells.empty(); }
  std::string of(const std::string& cell) const { return cells.contains(cell) ? cells.at(cell) : ""; }
  // What these have in each of the other's cells.
  Figures in_cells_of(const Figures& other) const;
  // The cells in which the other has the same, and those in which it has not.
  Figures shared_with(const Figures& other) const;
  Figures differing_from(const Figures& other) const;

  std::string serialize() const;
  static Figures deserialize(const std::string& stored);

  bool operator==(const Figures&) const = default;
};

}  // namespace histkeeper
