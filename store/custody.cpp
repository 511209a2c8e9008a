#include "store/custody.h"

#include "base/json.h"

namespace histkeeper {

std::string StatisticId::text() const {
  if (kind == StatisticKind::RowCount) return "the row count";
  return is_histogram() ? name : "index " + name;
}

std::string CareCause::serialize() const {
  if (*this == CareCause{}) return "";
  return Json::array({name_of(kind), subject, error, rival_error, at.time_since_epoch().count(), sentence}).dump();
}

CareCause CareCause::deserialize(const std::string& stored) {
  if (stored.empty()) return {};
  const Json json = Json::parse(stored);
  const std::vector<Json>& fields = json.items();
  return {names(Kind()).parse(fields.at(0).text()),
          fields.at(1).text(),
          fields.at(2).as_number(),
          fields.at(3).as_number(),
          Instant(Duration(static_cast<int64_t>(fields.at(4).as_number()))),
          fields.at(5).text()};
}

}  // namespace histkeeper
