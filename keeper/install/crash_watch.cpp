#include "keeper/install/crash_watch.h"

#include <fmt/format.h>

#include "keeper/install/pins.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/succession.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

Strings subjects_of(const TableName& table, const Strings& columns) {
  if (columns.empty()) return {table.text()};
  Strings subjects;
  for (const std::string& column : columns) subjects.push_back(table.text() + "." + column);
  return subjects;
}

void bar(Store& store, const ChangeInFlight& change) {
  auto table = store.table(change.server, change.table);
  if (!table) return;
  StatisticStates states(store, table->id);
  for (auto& [name, column] : states.columns) {
    if (contains(change.columns, name))
      on_barred(column,
                {.kind = CareCause::Kind::Crash, .subject = change.table.text() + "." + name, .at = change.started_at});
  }
  if (change.columns.empty()) pin_table(*table, states);
  on_record_doubted(*table);
  on_revised(*table);
  states.save(*table);
}

}  // namespace

void in_flight(const JobContext& context, const TableState& table, const std::string& activity, const Strings& columns,
               const std::function<void()>& change) {
  if (context.halt) throw ServerError(ServerError::Kind::Denied, *context.halt);
  Role& role = *context.server.role;
  // A note that is still there is about the change that broke this connection, and no other change can follow it.
  if (context.store.change_in_flight(table.server))
    throw ServerError(ServerError::Kind::Lost, "the connection was lost");
  ChangeInFlight note{.server = table.server,
                      .table = table.name,
                      .columns = columns,
                      .activity = activity + " " + join(subjects_of(table.name, columns), ", "),
                      .incarnation = role.incarnation(),
                      .started_at = context.clock.now()};
  context.store.save(note);
  const auto failure = attempt(change);
  if (failure && failure->kind() == ServerError::Kind::Lost) note.statement = role.last_statement();
  if (!note.statement.empty()) {
    context.store.save(note);
  } else {
    context.store.forget_change_in_flight(table.server);
  }
  if (failure) throw ServerError(*failure);
}

bool notice_crash(Store& store, Role& role, ServerState& state) {
  const auto change = state.troubles.has(Trouble::Crashed) ? std::nullopt : store.change_in_flight(state.name);
  if (!change) return false;
  if (change->incarnation == role.incarnation()) {
    store.forget_change_in_flight(state.name);
    return false;
  }
  state.troubles.set(
      Trouble::Crashed,
      fmt::format("The server restarted while histkeeper was {} at {}, so histkeeper may have crashed it.{}",
                  change->activity, format_rfc3339(change->started_at),
                  change->statement.empty()
                      ? ""
                      : " The statement was: " + change->statement + (change->statement.ends_with('.') ? "" : ".")));
  return true;
}

Strings resume_server(Store& store, ServerState& server) {
  const auto change = server.troubles.has(Trouble::Crashed) ? store.change_in_flight(server.name) : std::nullopt;
  store.transaction([&] {
    if (change) {
      bar(store, *change);
      store.forget_change_in_flight(server.name);
    }
    on_resumed(server);
    store.save(server);
  });
  return change ? subjects_of(change->table, change->columns) : Strings{};
}

}  // namespace histkeeper
