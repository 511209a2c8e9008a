#pragma once

#include "tools/session/manual_session.h"
#include "tools/trial/candidate.h"
#include "tools/trial/meter.h"

namespace histkeeper {

// Puts candidates before the optimizer for a while, without making versions of them. Where other clients would see
// that, they stay in the journal until tools/trial/undo takes them back.
class Stage {
 public:
  Stage(ManualSession& session, Candidates& candidates) : session_(session), candidates_(candidates) {}

  // Runs `work` while of the `relevant` candidates just those in `installed` are in place. It may be run again.
  // A histogram that the server refuses gets an obstacle, and the others are tried without it.
  void with(const Choice& relevant, const Choice& installed, const std::function<void()>& work);
  // After `with` has thrown: those that it could not put in place; none if `work` was at fault.
  const Choice& unplaced() const { return placing_; }

 private:
  void with_hidden(const Choice& installed, const std::function<void()>& work);
  void with_visible(const Choice& relevant, const Choice& wanted, const std::function<void()>& work);
  // Whether the storage engine has counted anew, over a figure that is on trial.
  bool notice_overwritten(const Choice& wanted);
  void place_privately(TableRecord& record, const Choice& installed);
  void place_histograms(Installer& installer, TableRecord& record, const Choice& coming);
  void arrange(TableRecord& record, const Choice& going, const Choice& coming);
  bool recount_if_set_back(Installer& installer, const TableInfo& before);

  ManualSession& session_;
  Candidates& candidates_;
  Choice installed_;
  Choice doubtful_;  // they may or may not be in place
  Choice placing_;
  std::optional<size_t> refused_;      // the one candidate that the last failure was about
  std::map<size_t, Figures> figures_;  // as they were last stored
  std::set<TableName> counted_;
};

}  // namespace histkeeper
