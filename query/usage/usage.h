// Whether a statement has become slower or faster, going by a server's totals.
//
// A server gives no single call's cost, but the means of successive readings scatter as the calls do. That scatter
// gives the standard error of the ratio of two means. Skewed parameters defeat that test, since one dear call can
// carry a mean. So the readings' logarithms must differ too, which takes most of them to be dear.

#pragma once

#include <array>
#include <string>

#include "base/names.h"

namespace histkeeper {

// What a call's cost is judged by, the steadiest first. Work misses some costs, such as comparisons in a join buffer.
enum class Measure : uint8_t { Work, Cpu, Time };
constexpr auto names(Measure /*any*/) { return EnumNames<Measure, 3>{{"work", "cpu", "time"}}; }
inline constexpr std::array kMeasures{Measure::Work, Measure::Cpu, Measure::Time};

// What the calls of one statement have cost, in total.
struct Usage {
  // Sums over the readings that tell how much calls differ in one measure.
  struct Scatter {
    double squares = 0;  // of the costs, each by its calls
    double logs = 0;     // of the cost per call
    double log_squares = 0;

    bool operator==(const Scatter&) const = default;
  };

  double calls = 0;
  double work = 0;           // rows examined, or blocks
  double rows = 0;           // returned or changed
  double seconds = 0;        // without waits for locks, where the server tells them
  double cpu_seconds = 0;    // 0 where the server does not tell
  double paced_seconds = 0;  // as they would have been at the server's usual pace
  double readings = 0;       // that it adds up
  std::array<Scatter, kMeasures.size()> scatters{};

  double work_per_call() const { return calls > 0 ? work / calls : 0; }
  double seconds_per_call() const { return calls > 0 ? seconds / calls : 0; }
  // The cost is in units of work, or in microseconds, as the measure has it.
  double cost_per_call(Measure measure) const;

  Usage& operator+=(const Usage& more);
  // Adds, and lets what is older fade, so that the result follows the data's growth.
  void follow(const Usage& recent);
  // The same calls, had each cost and returned so many times as much.
  Usage scaled(double factor) const;
  bool operator==(const Usage&) const = default;

  std::string serialize() const;
  static Usage deserialize(const std::string& stored);
};

// The calls between two of a server's totals, as one reading, during which other statements took `pace` times as long
// as usual. It is empty if the totals have shrunk.
Usage usage_between(const Usage& earlier, const Usage& later, double pace = 1);

// How the cost of a call has changed in one measure.
struct UsageChange {
  Measure measure = Measure::Work;
  double ratio = 1;  // beyond what the returned rows and the server's pace explain
  double noise = 1;  // the factor that chance alone might give
  double extra_cost = 0;
  double time_ratio = 1;
  bool timed = false;
  // The same for a typical reading.
  double typical_ratio = 1;
  double typical_noise = 1;
  bool is_steady = true;  // readings hardly differ

  // Whether it has grown by the factor and by an amount that matters, be that by chance.
  bool looks_slower_by(double factor) const;
  // Whether that is also beyond noise, with time as a witness.
  bool is_slower_by(double factor) const;
  bool is_faster_by(double factor) const;
  // Whether load or a run of dear parameters could explain the slowdown.
  bool may_pass_by_itself() const;
  // The readings that it takes to believe in a slowdown.
  double readings_needed(double if_steady) const;
};
// `other` calls of the statement only help to tell the noise.
UsageChange compare_usage(Measure measure, const Usage& before, const Usage& after, const Usage& other = {});

}  // namespace histkeeper
