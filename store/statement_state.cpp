#include "store/statement_state.h"

#include <fmt/format.h>
#include <algorithm>

#include "base/json.h"

namespace histkeeper {

std::string Install::text() const {
  if (statistic.kind == StatisticKind::RowCount) return table.text() + " row count";
  return table.text() + (statistic.is_histogram() ? "." : " ") + statistic.text();
}

std::string Installs::text() const {
  constexpr size_t kMostListed = 6;
  Strings listed;
  for (const Install& install : items) {
    if (install.is_named && listed.size() < kMostListed) listed.push_back(install.text());
  }
  const auto named = static_cast<size_t>(std::ranges::count(items, true, &Install::is_named));
  std::string text =
      join(listed, ", ") + (named > listed.size() ? fmt::format(" and {} more", named - listed.size()) : "");
  if (named == items.size()) return text;
  return fmt::format("{}{} column(s) of which it is unknown whether it uses them", text + (named > 0 ? ", and " : ""),
                     items.size() - named);
}

std::string Installs::serialize() const {
  return Json::array_of(
             items,
             [](const Install& install) {
               return Json::array({install.table.schema, install.table.table, install.column(), install.earlier_version,
                                   install.is_named, install.statistic.is_histogram() ? "" : install.statistic.name,
                                   name_of(install.statistic.kind)});
             })
      .dump();
}

Installs Installs::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  Installs installs;
  for (const Json& item : json.items()) {
    const std::vector<Json>& fields = item.items();
    // Formats 2 to 8 of the store lack one or more of the last three fields.
    const std::string column = fields.at(2).text();
    const std::string index = fields.size() < 6 ? "" : fields[5].text();
    const bool is_histogram = fields.size() < 7 ? index.empty() : fields[6].text() == name_of(StatisticKind::Histogram);
    installs.items.push_back({{fields.at(0).text(), fields.at(1).text()},
                              is_histogram ? StatisticId::histogram(column) : StatisticId::index(index),
                              static_cast<int64_t>(fields.at(3).as_number()),
                              fields.size() < 5 || fields[4].as_bool(),
                              is_histogram ? "" : column});
  }
  return installs;
}

std::string short_id(const StatementKey& key) {
  // This leaves a query id of PostgreSQL whole.
  constexpr size_t kLongestWhole = 20;
  return key.digest.size() <= kLongestWhole ? key.digest : key.digest.substr(0, 12);
}

}  // namespace histkeeper
