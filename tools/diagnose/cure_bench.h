// Tries cures on one query. A cure is a set of numbers: first those of the candidates, then those of the tweaks.
#pragma once

#include "tools/diagnose/diagnosis.h"
#include "tools/trial/bench.h"

namespace histkeeper {

class CureBench {
 public:
  CureBench(Bench& bench, Candidates& candidates, QueryMeter& meter)
      : bench_(bench), candidates_(candidates), meter_(meter) {}

  // No candidate may be added after this.
  void set_tweaks(std::vector<Tweak> tweaks) { tweaks_ = std::move(tweaks); }
  Choice tweaks_for(Tweak::Aim aim) const;
  Choice all_candidates() const;
  // The members of a cure that are candidates, and that count.
  Choice statistics_in(const Choice& cure) const;
  TrialQuery changed_by(const Choice& cure) const;

  // A candidate that the server refuses gets an obstacle, and is left out from then on.
  void with(const Choice& cure, const std::function<void()>& work);
  Measurement measure(const Choice& cure);

  // Measures the best cure once more, and compares its rows with those that the query gives without it.
  Cure prove(const Choice& best);
  // For a group that has been measured. What could not be tried of it is left out.
  Cure report_on(const Choice& group);
  std::vector<CurePart> parts_of(const Choice& cure) const;

 private:
  Choice usable(const Choice& cure) const;

  Bench& bench_;
  Candidates& candidates_;
  QueryMeter& meter_;
  std::vector<Tweak> tweaks_;
  Choice refused_tweaks_;
};

}  // namespace histkeeper
