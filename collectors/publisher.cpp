#include "collectors/publisher.h"

namespace histkeeper {

std::string PublishedRow::content_digest() const {
  return digest(salt + join(values, "\n", [](const auto& value) { return value.second ? "=" + *value.second : ""; }));
}

}  // namespace histkeeper
