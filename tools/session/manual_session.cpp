#include "tools/session/manual_session.h"

#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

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
      turn_(store.lock_server(server, stop)) {
  if (!turn_) throw Error("stopped");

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

void ManualSession::publish(const TableName& table) {
  in_turn(watch().stop, [&] { publishing_.publish(state(table)); });
}

void ManualSession::end_turn() {
  if (!turn_) return;
  inventory().save();
  turn_.reset();
}

void ManualSession::take_turn(const Stop& stop) {
  if (turn_) return;
  turn_ = watch().store.lock_server(watch().settings.name, stop);
  if (!turn_) throw ServerError(ServerError::Kind::Stopped, "stopped");
  inventory().catch_up();
}

void ManualSession::in_turn(const Stop& stop, const std::function<void()>& work) {
  const bool had_turn = turn_.has_value();
  take_turn(stop);
  run_then(work, [&] {
    if (!had_turn) end_turn();
  });
}

void ManualSession::wait_until_free(const std::vector<TableName>& tables) {
  constexpr Duration kPause = std::chrono::milliseconds(100);
  while (std::ranges::any_of(tables, [&](const TableName& table) { return is_held_by_other(state(table)); })) {
    end_turn();
    if (!watch().stop.sleep(kPause)) throw ServerError(ServerError::Kind::Stopped, "stopped");
    take_turn(watch().stop);
  }
}

void ManualSession::run_step(const TableName& table, const std::function<void()>& step) {
  in_turn(watch().stop, [&] {
    wait_until_free({table});
    step();
  });
}

void ManualSession::set_holder(const std::vector<TableName>& tables, int64_t command) {
  for (const TableName& name : tables) {
    Tracked& table = inventory().tables().at(name);
    on_held_by(table.state, command);
    replan(table);
  }
  inventory().save();
}

void ManualSession::holding(const std::vector<TableName>& tables, const std::function<void()>& work) {
  in_turn(watch().stop, [&] {
    wait_until_free(tables);
    if (command_.first == 0) command_ = watch().store.register_command();
    // A killed command may have had the same number.
    std::vector<TableName> stale = table_names();
    std::erase_if(stale, [&](const TableName& table) { return state(table).held_by != command_.first; });
    set_holder(stale, 0);
    set_holder(tables, command_.first);
  });
  run_then(work, [&] { in_turn(Stop::never(), [&] { set_holder(tables, 0); }); });
}

}  // namespace histkeeper
