// Whether a statement has become slower or faster, going by a server's totals.
//
// A server gives no single call's cost, but the means of successive readings scatter as the calls do. That scatter
// gives the standard error of the ratio of two means. Skewed parameters defeat that test, since one dear call can
// carry a mean. So the readings' logarithms must differ too, which takes most of them to be dear.

#pragma once

#include <string>

namespace histkeeper {

// What the calls of one statement have cost, in total.
struct Usage {
  double calls = 0;
  double work = 0;  // rows examined, or blocks
  double rows = 0;  // returned or changed
  double seconds = 0;
  // The readings that it adds up, and sums over them that tell how much calls differ.
  double readings = 0;
  double squares = 0;  // of work, each by its calls
  double logs = 0;     // of work per call
  double log_squares = 0;

  double work_per_call() const { return calls > 0 ? work / calls : 0; }
  double seconds_per_call() const { return calls > 0 ? seconds / calls : 0; }

  Usage& operator+=(const Usage& more);
  // Adds, and lets what is older fade, so that the result follows the data's growth.
  void follow(const Usage& recent);
  bool operator==(const Usage&) const = default;

  std::string serialize() const;
  static Usage deserialize(const std::string& stored);
};

// The calls between two of a server's totals, as one reading. It is empty if the totals have shrunk.
Usage usage_between(const Usage& earlier, const Usage& later);

// How the work per call has changed.
struct UsageChange {
  double ratio = 1;  // beyond what the returned rows explain
  double noise = 1;  // the factor that chance alone might give
  double extra_work = 0;
  double time_ratio = 1;
  bool timed = false;
  // The same for a typical reading.
  double typical_ratio = 1;
  double typical_noise = 1;
  bool is_steady = true;  // readings hardly differ

  // Whether it has grown by the factor, beyond noise, by an amount that matters, and with time as a witness.
  bool is_slower_by(double factor) const;
  bool is_faster_by(double factor) const;
  // The readings that it takes to believe in a slowdown.
  double readings_needed(double if_steady) const;
};
// `other` calls of the statement only help to tell the noise.
UsageChange compare_usage(const Usage& before, const Usage& after, const Usage& other = {});

}  // namespace histkeeper
