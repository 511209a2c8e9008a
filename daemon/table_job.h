#pragma once

#include "daemon/guard/guard.h"
#include "daemon/slots.h"
#include "keeper/record/table_record.h"
#include "keeper/refresh/incremental.h"
#include "keeper/session/poller.h"

namespace histkeeper {

// Takes one table through the steps that follow from each other, such as inspect, check and refresh. A failure is
// recorded in the table's state and reported; only one that ends the connection is thrown.
class TableJob {
 public:
  TableJob(ServerSession& session, Poller& poller, Guard& guard, RefreshSlots& slots, Tracked& table)
      : session_(session), poller_(poller), guard_(guard), slots_(slots), tracked_(table) {}

  // Takes only the inspection that an outside change has made due. `run` goes on from there.
  void inspect();
  // Returns whether any step was taken. `remaining` tables wait behind it.
  bool run(size_t remaining);

 private:
  Decision next_step();
  // Returns whether the table may go on to its next step.
  bool take_step(const Decision& decision);
  // These fill in the event, and return whether the table may go on to its next step.
  bool perform(const Decision& decision, Event& event);
  bool refresh(const Cause& cause, Event& event);
  // Returns whether it has come to that now.
  bool review();
  void report_flush_failure();
  bool may_undo_unused() const;
  void prepare_partition(const TableName& name);
  void fail(Action action, const ServerError& error, Event& event);
  void count_failure(Action action, const Remark& error);
  Event event_for(Action action) const;
  std::string subject() const;

  ServerSession& session_;
  const Watch& watch_ = session_.watch();
  Inventory& inventory_ = session_.inventory();
  Poller& poller_;
  Guard& guard_;
  RefreshSlots& slots_;
  Tracked& tracked_;
  TableState& table_ = tracked_.state;
  const Policy& policy_ = *tracked_.policy;
  size_t remaining_ = 0;
  std::optional<TableRecord> record_;   // once it is inspected
  std::optional<KeptSample> extended_;  // by its check
  std::set<Action> done_;
  bool is_reviewed_ = false;
  bool rows_counted_ = false;  // by a sample
  std::optional<ServerError> flush_failure_;
};

}  // namespace histkeeper
