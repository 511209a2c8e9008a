#include "tools/session/manual_session.h"

namespace histkeeper {
namespace {

WatchOptions in_single_pass(WatchOptions options) {
  options.single_pass = true;
  return options;
}

}  // namespace

ManualSession::ManualSession(const std::shared_ptr<const Config>& config, const std::string& server, Store& store,
                             const Stop& stop, WatchOptions options)
    : ServerSession(config, server, store, stop, in_single_pass(std::move(options))),
      lock_(wait_for_server_lock(store, server, stop)) {
  if (!lock_) throw Error("stopped");

  inventory().load(config);
  poller_.poll();
}

std::vector<TableName> ManualSession::table_names() {
  std::vector<TableName> names;
  for (const auto& [name, table] : inventory().tables()) names.push_back(name);
  return names;
}

void ManualSession::require_changeable() {
  if (const Obstacle why = halt()) throw ServerError(ServerError::Kind::Denied, *why);
  server().role->require_writable();
}

TableRecord ManualSession::record_of(const TableInfo& definition) {
  Tracked& table = inventory().tables().at(definition.name);
  TableRecord record(job_context(*table.policy), table.state);
  record.define(definition);
  return record;
}

void ManualSession::publish(const TableName& table) { publishing_.publish(state(table)); }

}  // namespace histkeeper
