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

Changer Installs::changed_by() const {
  return std::ranges::count(items, Changer::Others, &Install::changed_by) > 0 ? Changer::Others : Changer::Histkeeper;
}

const Install* Installs::find(const Install& install) const {
  const auto found = std::ranges::find_if(items, [&](const Install& item) { return item.is_of(install); });
  return found == items.end() ? nullptr : &*found;
}

std::string Installs::serialize() const {
  return Json::array_of(
             items,
             [](const Install& install) {
               return Json::array({install.table.schema, install.table.table, install.column(), install.earlier_version,
                                   install.is_named, install.statistic.is_histogram() ? "" : install.statistic.name,
                                   name_of(install.statistic.kind), name_of(install.changed_by), install.version,
                                   install.changed_at.time_since_epoch().count(), install.shift.factor,
                                   install.shift.text});
             })
      .dump();
}

Installs Installs::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  Installs installs;
  for (const Json& item : json.items()) {
    const std::vector<Json>& fields = item.items();
    // Formats 2 to 8 of the store lack one or more of the fields 4 to 6, and format 9 lacks the rest.
    const std::string column = fields.at(2).text();
    const std::string index = fields.size() < 6 ? "" : fields[5].text();
    const bool is_histogram = fields.size() < 7 ? index.empty() : fields[6].text() == name_of(StatisticKind::Histogram);
    installs.items.push_back({{fields.at(0).text(), fields.at(1).text()},
                              is_histogram ? StatisticId::histogram(column) : StatisticId::index(index),
                              static_cast<int64_t>(fields.at(3).as_number()),
                              fields.size() < 5 || fields[4].as_bool(),
                              is_histogram ? "" : column});
    if (fields.size() < 12) continue;
    Install& install = installs.items.back();
    install.changed_by = names(Changer()).parse(fields[7].text());
    install.version = static_cast<int64_t>(fields[8].as_number());
    install.changed_at = Instant(Duration(static_cast<int64_t>(fields[9].as_number())));
    install.shift = {fields[10].as_number(), fields[11].text()};
  }
  return installs;
}

std::string TableSizes::serialize() const {
  return Json::array_of(rows, [](const auto& table) { return Json::array({table.first, table.second}); }).dump();
}

TableSizes TableSizes::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  TableSizes sizes;
  for (const Json& table : json.items()) sizes.rows[table.items().at(0).text()] = table.items().at(1).as_number();
  return sizes;
}

std::string Mending::serialize() const {
  if (culprits.items.empty()) return "";
  return Json::array({culprits.serialize(), slow.serialize(), name_of(measure), analyzes, relapses.count,
                      relapses.since.time_since_epoch().count()})
      .dump();
}

Mending Mending::deserialize(const std::string& stored) {
  if (stored.empty()) return {};
  const Json json = Json::parse(stored);
  const std::vector<Json>& fields = json.items();
  const auto whole = [&](size_t field) { return static_cast<int64_t>(fields.at(field).as_number()); };
  return {Installs::deserialize(fields.at(0).text()),
          Usage::deserialize(fields.at(1).text()),
          names(Measure()).parse(fields.at(2).text()),
          static_cast<int>(whole(3)),
          {whole(4), Instant(Duration(whole(5)))}};
}

std::string short_id(const StatementKey& key) {
  // This leaves a query id of PostgreSQL whole.
  constexpr size_t kLongestWhole = 20;
  return key.digest.size() <= kLongestWhole ? key.digest : key.digest.substr(0, 12);
}

}  // namespace histkeeper
