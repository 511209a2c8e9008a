#include "tools/diagnose/diagnosis.h"

namespace histkeeper {

std::string Cure::text() const {
  std::string all;
  std::string last_start;
  for (const CurePart& part : parts) {
    // Parts that do the same to several columns share the start of their text.
    const std::string start = part.column.empty() ? "" : part.text.substr(0, part.text.size() - part.column.size());
    const bool continues = !start.empty() && start == last_start;
    all += continues ? ", " + part.column : (all.empty() ? "" : " + ") + part.text;
    last_start = start;
  }
  return all;
}

}  // namespace histkeeper
