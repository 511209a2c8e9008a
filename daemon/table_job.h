#pragma once

#include "daemon/guard/guard.h"
#include "daemon/poller.h"
#include "daemon/refresh/incremental.h"
#include "daemon/refresh/table_record.h"

namespace histkeeper {

JobContext job_context(const Watch& watch, const Poller& poller, const Policy& policy);

// Inspects a table, runs `work` on it, and saves what has come of that even if it throws.
void work_on_table(const Watch& watch, Inventory& inventory, Poller& poller, const TableName& table,
                   const std::function<void(TableRecord&)>& work, const Stall& stall = {});

// Takes one table through the steps that follow from each other, such as inspect, check and refresh. A failure is
// recorded in the table's state and reported; only one that ends the connection is thrown.
class TableJob {
 public:
  // `remaining` tables wait behind it.
  TableJob(const Watch& watch, Inventory& inventory, Poller& poller, Guard& guard, Tracked& table, size_t remaining)
      : watch_(watch),
        inventory_(inventory),
        poller_(poller),
        guard_(guard),
        tracked_(table),
        table_(table.state),
        policy_(*table.policy),
        remaining_(remaining) {}

  // Returns whether any step was taken.
  bool run();

 private:
  Decision next_step();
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

  const Watch& watch_;
  Inventory& inventory_;
  Poller& poller_;
  Guard& guard_;
  Tracked& tracked_;
  TableState& table_;
  const Policy& policy_;
  size_t remaining_;
  std::optional<TableRecord> record_;   // once it is inspected
  std::optional<KeptSample> extended_;  // by its check
  std::set<Action> done_;
  bool is_reviewed_ = false;
  bool rows_counted_ = false;  // by a sample
  std::optional<ServerError> flush_failure_;
};

}  // namespace histkeeper
