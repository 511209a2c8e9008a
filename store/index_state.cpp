#include "store/index_state.h"

#include <algorithm>

#include "base/json.h"

namespace histkeeper {

const KeyPrefix& KeyPrefixes::worst() const { return *std::ranges::max_element(items, {}, &KeyPrefix::sure_error); }

std::string KeyPrefixes::serialize() const {
  const auto prefix_json = [](const KeyPrefix& prefix) {
    Json json =
        Json::object({{"columns", prefix.columns}, {"believed", prefix.believed}, {"installed", prefix.installed}});
    if (const auto& truth = prefix.truth)
      json.set("truth", Json::array({truth->estimate, truth->low, truth->high, truth->value_share}));
    if (prefix.suited_at > 0) json.set("suited_at", prefix.suited_at);
    return json;
  };
  return Json::array_of(items, prefix_json).dump();
}

KeyPrefixes KeyPrefixes::deserialize(const std::string& stored) {
  const Json json = Json::parse(stored);
  KeyPrefixes prefixes;
  for (const Json& item : json.items()) {
    KeyPrefix& prefix = prefixes.items.emplace_back(
        KeyPrefix{item.at("columns").text(), item.at("believed").as_number(), item.at("installed").as_number()});
    prefix.suited_at = item.number_at("suited_at").value_or(0);
    if (const Json* truth = item.find("truth")) {
      const auto figure = [&](size_t place) { return truth->items().at(place).as_number(); };
      prefix.truth = {figure(0), figure(1), figure(2), figure(3)};
    }
  }
  return prefixes;
}

}  // namespace histkeeper
