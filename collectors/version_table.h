// Each engine has one table of the traits that depend on its version. A row holds from its first version up to the next
// row. A version that has not been run takes the more cautious traits of its tested neighbours.
#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <span>

#include "base/error.h"
#include "base/text.h"

namespace histkeeper {

template <class Traits>
struct VersionRow {
  int first = 0;            // as the engine numbers its versions
  std::string_view tested;  // the release or series of this row that the tests run on; empty for none
  Traits traits;
};

template <class Traits>
class VersionTable {
 public:
  // `rows` ascend.
  VersionTable(std::string_view engine, std::span<const VersionRow<Traits>> rows) : engine_(engine), rows_(rows) {}

  bool supports(int version) const { return version >= rows_.front().first; }
  const Traits& traits_of(int version) const { return row_of(version).traits; }

  // `text` is the version as people write it.
  Obstacle lack_of_tests(int version, const std::string& text) const {
    const std::string tested(row_of(version).tested);
    if (!tested.empty() && (text + ".").starts_with(tested + ".")) return std::nullopt;
    Strings all;
    for (const VersionRow<Traits>& row : rows_) {
      if (!row.tested.empty()) all.emplace_back(row.tested);
    }
    return fmt::format(
        "{} {} is untested. The tested versions are {}, and histkeeper treats this one like the more limited of its "
        "neighbours",
        engine_, text, join(all, ", "));
  }

 private:
  const VersionRow<Traits>& row_of(int version) const {
    const auto next = std::ranges::upper_bound(rows_, version, {}, &VersionRow<Traits>::first);
    return next == rows_.begin() ? *next : *(next - 1);
  }

  std::string_view engine_;
  std::span<const VersionRow<Traits>> rows_;
};

}  // namespace histkeeper
