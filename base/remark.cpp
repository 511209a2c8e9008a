#include "base/remark.h"

#include "base/json.h"

namespace histkeeper {

Remark& Remark::operator+=(const Remark& more) {
  if (!quoted_columns_.empty() || !more.quoted_columns_.empty())
    without_values_ = without_values() + more.without_values();
  text_ += more.text_;
  for (const std::string& column : more.quoted_columns_) {
    if (!contains(quoted_columns_, column)) quoted_columns_.push_back(column);
  }
  return *this;
}

std::string Remark::serialize() const {
  if (quoted_columns_.empty() && !text_.starts_with('[')) return text_;
  return Json::array({text_, without_values_, Json::array_of(quoted_columns_)}).dump();
}

Remark Remark::deserialize(std::string stored) {
  if (!stored.starts_with('[')) return stored;
  const Json parts = Json::parse(valid_utf8(stored));
  return {parts.items().at(0).text(), parts.items().at(1).text(), parts.items().at(2).as_strings()};
}

}  // namespace histkeeper
