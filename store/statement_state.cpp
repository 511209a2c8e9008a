#include "store/statement_state.h"

#include <fmt/format.h>
#include <span>

namespace histkeeper {

std::string Installs::text() const {
  constexpr size_t kNamed = 6;
  const auto named = std::span(items).first(std::min(kNamed, items.size()));
  return join(named, ", ", [](const Install& install) { return install.text(); }) +
         (named.size() < items.size() ? fmt::format(" and {} more", items.size() - named.size()) : "");
}

std::string Installs::serialize() const {
  return Json::array_of(
             items,
             [](const Install& install) {
               return Json::array({install.table.schema, install.table.table, install.column, install.earlier_version});
             })
      .dump();
}

Installs Installs::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  Installs installs;
  for (const Json& item : json.items()) {
    const std::vector<Json>& fields = item.items();
    installs.items.push_back({{fields.at(0).text(), fields.at(1).text()},
                              fields.at(2).text(),
                              static_cast<int64_t>(fields.at(3).as_number())});
  }
  return installs;
}

std::string short_id(const StatementKey& key) {
  // This leaves a query id of PostgreSQL whole.
  constexpr size_t kLongestWhole = 20;
  return key.digest.size() <= kLongestWhole ? key.digest : key.digest.substr(0, 12);
}

}  // namespace histkeeper
