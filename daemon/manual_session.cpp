#include "daemon/manual_session.h"

#include "daemon/table_job.h"

namespace histkeeper {

ManualSession::ManualSession(const std::shared_ptr<const Config>& config, const std::string& server, Store& store,
                             const Stop& stop, WatchOptions options)
    : watch_{config, *config->find_server(server), store, slots_, stop, std::move(options)},
      lock_(wait_for_server_lock(store, server, stop)),
      inventory_(store, server) {
  if (!lock_) throw Error("stopped");
  watch_.options.single_pass = true;
  inventory_.load(config);
  poller_.poll();
}

std::vector<TableName> ManualSession::table_names() {
  std::vector<TableName> names;
  for (const auto& [name, table] : inventory_.tables()) names.push_back(name);
  return names;
}

void ManualSession::require_changeable() {
  if (const Obstacle halt = poller_.halt()) throw ServerError(ServerError::Kind::Denied, *halt);
  poller_.server().role->require_writable();
}

void ManualSession::work_on(const TableName& table, const std::function<void(TableRecord&)>& work) {
  work_on_table(watch_, inventory_, poller_, table, work);
}

TableRecord ManualSession::record_of(const TableInfo& definition) {
  Tracked& table = inventory_.tables().at(definition.name);
  TableRecord record(job_context(watch_, poller_, *table.policy), table.state);
  record.define(definition);
  return record;
}

void ManualSession::publish(const TableName& table) { publishing_.publish(state(table)); }

}  // namespace histkeeper
