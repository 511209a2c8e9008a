#include "report/target.h"

#include <fmt/format.h>

#include <algorithm>

namespace histkeeper {

Target::Target(Store& store, const std::string& server, const TableName& name, const std::string& column_name) {
  table = store.table(server, name).value_or(TableState{});
  const auto stored = store.definition(table.id);
  if (!stored)
    throw Error(fmt::format("{} has not been looked at yet{}", table.name.text(),
                            table.failure.error.empty() ? "" : ": " + table.failure.error.text()));
  definition = *stored;
  definition.rows = table.rows;
  columns = store.columns(table.id);
  versions_ = store.versions(table.id);
  is_column = !column_name.empty();
  if (!is_column) return;
  const std::string wanted = definition.column(column_name).name;
  std::erase_if(columns, [&](const ColumnState& column) { return column.name != wanted; });
  std::erase_if(versions_, [&](const Version& version) { return version.column != wanted; });
}

std::optional<Version> Target::version_before(const ColumnState& column, int64_t number) const {
  for (const Version& version : versions_) {
    if (version.column == column.name && version.version < number) return version;
  }
  return std::nullopt;
}

std::optional<Version> Target::version(const ColumnState& column, int64_t number) const {
  const int64_t wanted = number == 0 ? column.version : number;
  auto found = version_before(column, wanted + 1);
  if (found && found->version == wanted) return found;
  if (is_column && number == 0)
    throw Error(fmt::format("{} has no histogram{}", text(), column.skipped ? ": " + *column.skipped : ""));
  const auto reaches = [&](const Version& version) { return version.version == number; };
  if (number > 0 && std::none_of(versions_.begin(), versions_.end(), reaches)) {
    throw UsageError(fmt::format("{} has no version {}; `history` lists them", text(), number));
  }
  return found;
}

Json Target::json() const {
  return Json::object({{"server", table.server}, {"schema", table.name.schema}, {"table", table.name.table}});
}

}  // namespace histkeeper
