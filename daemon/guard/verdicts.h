// What the guard makes of a statement's calls before and after a change. Pure.
#pragma once

#include "store/statement_state.h"

namespace histkeeper {

// The readings that it takes to act on a regression, to clear a change, and to clear a change after which the statement
// looks slower but is too noisy to be sure.
constexpr double kReadingsToAct = 2;
constexpr double kReadingsToClear = 6;
constexpr double kReadingsToGiveUp = 30;

// Whether any measure has doubled, be that by chance.
bool looks_regressed(const Usage& before, const Usage& after);
bool has_surely_regressed(const Usage& before, const Usage& after);
// A regression comes before any other change, and work before the noisier measures.
UsageChange change_between(const Usage& before, const Usage& after);
// Same, Faster or Slower.
Effect effect_of(const UsageChange& change);

// Where no experiment can prove that statistics have slowed a statement, two of three signs have to show it: the
// slowdown began with the change, a statistic has changed enough to matter, and the slowdown is drastic.
bool points_at_statistics(const UsageChange& change, bool began_with_change, const Installs& installs);
// Whether the calls cost so much more that this is worth a report which no experiment has proven.
bool is_worth_reporting(const Usage& before, const Usage& after);

}  // namespace histkeeper
