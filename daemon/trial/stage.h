#pragma once

#include <memory>
#include "daemon/install/installer.h"
#include "daemon/manual_session.h"
#include "daemon/trial/search.h"

namespace histkeeper {

// A new histogram for one column, or none in place of one.
struct TrialCandidate {
  std::shared_ptr<const TableInfo> table;
  const Column* column = nullptr;
  double table_rows = 0;  // as its sample has counted them
  bool native = false;    // the server's own ANALYZE is to make it
  std::optional<InstalledHistogram> proposed;
  double measured_error = 0;

  std::string text() const { return table->name.text() + "." + column->name; }
  // For the table as it is now. Throws if the column has changed.
  Change change_in(const TableRecord& record, const Remark& reason) const;
};

// Runs the step again for as long as it gives way to other clients, up to some seconds.
void patiently(const Watch& watch, const std::function<void()>& step);

// Puts candidates before the optimizer for a while, without making versions of them. Where other clients would see
// that, they stay in the journal until daemon/trial/undo takes them back.
class Stage {
 public:
  Stage(ManualSession& session, const std::vector<TrialCandidate>& candidates)
      : session_(session), candidates_(candidates) {}

  // Runs `work` while of the `relevant` candidates just those in `installed` are in place.
  void with(const Choice& relevant, const Choice& installed, const std::function<void()>& work);

 private:
  void with_hidden(const Choice& installed, const std::function<void()>& work);
  void arrange(TableRecord& record, const Choice& changed, const Choice& installed);

  ManualSession& session_;
  const std::vector<TrialCandidate>& candidates_;
  Choice installed_;
  std::set<TableName> counted_;
};

}  // namespace histkeeper
