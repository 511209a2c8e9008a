// Every way in which the custody of a statistic changes, whatever its kind. Pure.
#pragma once

#include "config/policy.h"
#include "store/custody.h"
#include "store/table_state.h"

namespace histkeeper {

enum class CareStep : uint8_t { Maintain, Decline, LeaveUnused, Pin, Unpin, Suspect, HoldBack, Release, Bar, LiftBar };

// Whether the step can be taken from the present care.
bool allows(const Custody& custody, CareStep step);
// Throws std::logic_error, and changes nothing, unless the present care allows the step.
void take_step(Custody& custody, CareStep step, const CareCause& cause = {});
// For a step that is only taken where the care allows it. Returns whether it was.
bool offer_step(Custody& custody, CareStep step, const CareCause& cause = {});

// Takes the step HoldBack for a statistic that did harm. The hold lasts for `least` and some hundred poll intervals,
// and the second part is four times as long at each further hold.
void hold_back(Custody& custody, const CareCause& cause, const TableState& table, Instant now, Duration poll_interval,
               Duration least = {});
// Takes that step for a fixed time, which does not lengthen later holds.
void hold_back_until(Custody& custody, const CareCause& cause, const TableState& table, Instant until);
// Whether a statistic that is held back may be tried again.
bool has_hold_ended(const Custody& custody, const TableState& table, const Policy& policy, Instant now);

// The server has what histkeeper has put there.
void on_taken_over(Custody& custody);
// A person or the server has replaced that.
void on_replaced(Custody& custody);
// histkeeper has put back what others had, and has no further claim.
void on_handed_back(Custody& custody);
// `is_needed` says whether the guard is to watch the statements that use the statistic.
void on_watch_needed(Custody& custody, bool is_needed);
void on_changed_by(Custody& custody, Changer changer);

// After too many losses, histkeeper gives up for this long, since plans would change back and forth.
constexpr Duration kPauseAfterLosses = std::chrono::days(1);
// Counts that others have overwritten what histkeeper had put in place. Returns whether that has happened too often.
bool on_lost(Losses& losses, Instant now);
// Whether it has, and the pause is not over.
bool has_given_up(const Losses& losses, Instant now);

}  // namespace histkeeper
