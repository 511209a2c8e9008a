#include "cli/context.h"
#include "cli/terminal.h"
#include "tools/restore/transfer.h"

namespace histkeeper {

int export_command(const Arguments& arguments) {
  const Config config = configure(arguments);
  Store store(config.state, Store::Open::Existing);
  const Target target = find_target(arguments, config, store);
  Json columns = Json::array();
  for (const ColumnState& column : target.columns) {
    const auto version = target.version(column, arguments.version);
    const auto body = version ? store.version_body(target.table.id, column.name, version->version) : std::nullopt;
    if (body) columns.push(Json::object({{"column", column.name}, {"histogram", exported_histogram(*body)}}));
  }
  if (columns.items().empty()) throw Error(target.text() + " has no histogram");
  print_json(target.is_column ? columns.items().front().at("histogram") : exported_table(target.table.name, columns));
  return 0;
}

}  // namespace histkeeper
