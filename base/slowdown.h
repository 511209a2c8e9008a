// When a statement counts as slower. The guard judges by the server's counters, and a trial by runs of its own, but
// both go by these figures. Each factor is between two costs of the same statement.
#pragma once

namespace histkeeper {

// From this factor on, one measure alone shows that a statement is slower, and the guard looks for the cause.
constexpr double kSurelySlower = 2;
// The guard takes a change of this factor for another plan. It is below kSurelySlower, so that noise does not hide the
// recovery from a slowdown just above that.
constexpr double kOtherPlan = 1.5;
// A change by a smaller factor is reported as none. The quickest of a few runs repeats to about this.
constexpr double kNoticeablySlower = 1.2;
// A plan may touch more rows and still be quicker. So where the guard sees more work, the time has to agree by this
// much.
constexpr double kLeastTimeRatio = 1.1;
// A cost that is the same to this factor shows the same plan at one reading.
constexpr double kSamePlan = 1.02;
// No load on the server explains this factor in both work and time, so a trial does not measure again.
constexpr double kPlainlySlower = 3;

// Other values in a statement's parameters seldom explain this factor.
constexpr double kDrasticallySlower = 10;

// A smaller difference is none, whatever its factor. A cold cache or another client's turn on the CPU adds about this
// much time to any call, and so few rows or blocks take microseconds.
constexpr double kLeastExtraSeconds = 0.001;
constexpr double kLeastExtraWork = 20;
// A lookup that found no row and now finds a few dozen does many times the work. A slowdown that no experiment has
// traced to the statistics is reported only from this much more work, or from kLeastExtraSeconds.
constexpr double kLeastUnprovenExtraWork = 10 * kLeastExtraWork;

// `trial` and `diagnose` let some queries get slower only if others gain this many times the seconds. They do not know
// how often each query is called, and the one that loses may be the more frequent.
constexpr double kGainOverLoss = 10;

}  // namespace histkeeper
