// How much longer than usual a server's statements take just now, as under load from outside. Pure.
#pragma once

#include <map>

#include "collectors/workload.h"

namespace histkeeper {

class Pace {
 public:
  // Returns a pace for each statement that was called since the last readings. That is the median slowdown of the other
  // statements that take about as long, because a busy CPU holds up long calls more than short ones. A statement has no
  // entry if no other was called.
  std::map<StatementKey, double> follow(const std::vector<StatementReading>& readings);

 private:
  struct History {
    double calls = 0;
    double seconds = 0;
    double usual = 0;  // seconds a call, at the usual pace
  };

  std::map<StatementKey, History> statements_;
};

}  // namespace histkeeper
