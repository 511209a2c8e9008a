#pragma once

#include "base/json.h"
#include "stats/histogram.h"

namespace histkeeper {

// MySQL's layout, with values as people read them.
Json to_json(const Histogram& histogram);
// Also reads MySQL's own values: base64 strings, and ordinals for ENUM and SET. Given the column's type, those
// become text and labels; `decode` turns bytes of the column's character set into UTF-8.
using TextDecoder = std::function<Strings(const Strings& bytes, int collation_id)>;
Histogram histogram_from_json(const Json& json, const ValueType* type = nullptr, const TextDecoder& decode = {});

}  // namespace histkeeper
