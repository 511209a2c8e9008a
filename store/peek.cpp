#include "store/peek.h"

#include "store/store.h"

namespace histkeeper {

Strings peek_server_names(const std::string& path, const std::string& address) {
  try {
    Database database(path);
    Strings names;
    for (Query rows = database.query("SELECT name FROM servers WHERE address = ?", address); rows.step();)
      names.push_back(rows.next<std::string>());
    return names;
  } catch (const StoreError&) {
    return {};
  }
}

std::vector<std::pair<std::string, TableName>> peek_killed_trials(const std::string& path) {
  try {
    Database database(path);
    std::vector<std::pair<std::string, TableName>> tables;
    for (Query rows =
             database.query("SELECT server, held_by, schema_name, table_name FROM tables WHERE needs_trial_undo AND "
                            "(gone_since = 0 OR excluded)");
         rows.step();) {
      const auto server = rows.next<std::string>();
      if (!Store::is_command_running(path, rows.next<int64_t>()))
        tables.emplace_back(server, TableName{rows.next<std::string>(), rows.next<std::string>()});
    }
    return tables;
  } catch (const StoreError&) {
    return {};
  }
}

}  // namespace histkeeper
