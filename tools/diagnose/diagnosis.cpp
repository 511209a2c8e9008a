#include "tools/diagnose/diagnosis.h"

namespace histkeeper {

std::string Cure::text() const {
  std::string all;
  std::string last_start;
  for (const CurePart& part : parts) {
    const size_t of = part.text.find("histogram of ");
    const std::string start = of == std::string::npos ? "" : part.text.substr(0, part.text.find("of ", of) + 3);
    const bool continues = !start.empty() && start == last_start;
    all += continues ? ", " + part.text.substr(start.size()) : (all.empty() ? "" : " + ") + part.text;
    last_start = start;
  }
  return all;
}

}  // namespace histkeeper
