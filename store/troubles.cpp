#include "store/troubles.h"

#include "base/json.h"

namespace histkeeper {

bool Troubles::set(Trouble trouble, const Obstacle& detail) {
  if (detail == this->detail(trouble)) return false;
  clear(trouble);
  if (detail) details_[trouble] = *detail;
  return true;
}

std::string Troubles::serialize() const {
  return Json::array_of(details_, [](const auto& entry) { return Json::array({name_of(entry.first), entry.second}); })
      .dump();
}

Troubles Troubles::deserialize(const std::string& stored) {
  const Json json = Json::parse(valid_utf8(stored));
  Troubles troubles;
  for (const Json& entry : json.items())
    troubles.set(names(Trouble()).parse(entry.items().at(0).text()), entry.items().at(1).text());
  return troubles;
}

}  // namespace histkeeper
