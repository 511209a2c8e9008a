// Finds out which new statistics have made a statement slow, and whether taking them back is worth it. Pure.
//
// All likely suspects are withdrawn first, which mends the statement soonest. If it recovers, they are put back by
// halves, the least likely first, so that few probes bring the slowness back. One always must: a statement that
// stays well with every suspect back has recovered for a reason of its own. The rollback is then verified, and
// reviewed for a while against what the other statements lose by it.
//
// Load that comes and goes can mimic all this in time, though not in work. So a slowdown in time alone must come back
// once more, with just the culprits, before they stay out. After a withdrawal that was blocked, nothing is put back.
//
// Where the earlier statistics cannot be put back, it has ANALYZE run again with ever larger samples instead.

#pragma once

#include <deque>
#include <map>

#include "daemon/guard/calls.h"
#include "store/statement_state.h"

namespace histkeeper {

class Experiment {
 public:
  // Another statement that names a suspect.
  struct Peer {
    Usage before;  // with the new histograms
    Usage now;
  };
  struct Start {
    Installs suspects;    // the least likely first
    size_t unlikely = 0;  // so many are left alone unless the others fail to mend it
    Measure measure = Measure::Work;
    Usage baseline;
    Usage slow;
    std::map<StatementKey, Peer> peers;
    Duration patience{};     // for the statement's next call
    int analyzes = 0;        // from 1 on, it withdraws nothing, and starts with the ANALYZE of that number
    bool is_repeat = false;  // the suspects are known culprits, and are withdrawn without a test
  };
  enum class Placement : uint8_t { Installed, Withdrawn, HeldBack, Released };

  Experiment(Start start, Instant now);

  const std::vector<Install>& suspects() const { return suspects_.items; }
  // What the server is to have now.
  Placement placement(size_t suspect) const;
  Installs withdrawn() const;
  // Calls count only from when the caller has said that the server has it.
  bool is_in_place() const { return placed_at_ != kNever; }
  Instant placed_at() const { return placed_at_; }
  void on_placed(Instant now);
  // Someone else has replaced a suspect, so the server no longer has what it is to have.
  void on_displaced();
  // While the server is to run ANALYZE: so many times the usual sample. Otherwise 0.
  int due_sample_factor() const { return phase_ == Phase::Reanalyze ? sample_factor() : 0; }

  // Whether the statement is slow until the server has that.
  bool is_urgent() const {
    return !is_in_place() && is_slow_ && (effect_ == Effect::Testing || (is_repeat_ && !is_over()));
  }
  Duration slow_call() const { return from_seconds(slow_.seconds_per_call()); }
  void on_blocked() { was_blocked_ = true; }
  // After a failure, the next try has to wait. So does the next one that may hold other clients up.
  Instant next_placement() const { return next_placement_; }
  Instant next_stall() const { return next_stall_; }
  void on_placement_failed(Instant next_try) { next_placement_ = next_try; }
  void on_stalled_in_vain(Instant next_try) { next_stall_ = next_try; }

  // A null `peer` means the statement itself.
  void observe(const StatementKey* peer, const Calls& calls);
  // A call from before the last placement has yet to end, which may be why no other has come.
  void on_call_stuck(Instant now) { stuck_at_ = now; }
  // EXPLAIN has shown the slow plan, or the one with which the statement has recovered. That answers a probe at once,
  // and shows when the likely suspects are not enough. Returns whether it has moved on.
  bool observe_plan(bool is_slow_plan);
  bool is_withdrawing() const { return phase_ == Phase::Withdraw; }
  // Returns whether it has moved on, so that the server has to follow.
  bool advance(Instant now, Duration poll_interval);

  // Testing until it has an outcome. After RolledBack it goes on for a while, and may turn to Outweighed.
  Effect effect() const { return effect_; }
  // Why it was Inconclusive.
  enum class Doubt : uint8_t { NoCall, Noise, Displaced };
  Doubt doubt() const { return doubt_; }
  // Whether the statement was slow at the last verdict.
  bool is_slow() const { return is_slow_; }
  bool is_repeat() const { return is_repeat_; }
  int analyzes() const { return analyzes_; }
  int sample_factor() const;
  const Usage& slow() const { return slow_; }
  Measure measure() const { return measure_; }
  bool is_over() const { return phase_ == Phase::Over; }
  Instant began_at() const { return began_at_; }
  Instant heard_at() const { return heard_at_; }
  Duration patience() const { return patience_; }
  const std::map<StatementKey, Peer>& peers() const { return peers_; }

  std::string serialize() const;
  static Experiment deserialize(const std::string& stored);

 private:
  enum class Phase : uint8_t { Withdraw, Narrow, Verify, Review, Over, Repeat, Reanalyze };
  // A range of suspects. If the first half of a guilty range is cleared, the second is guilty.
  struct Range {
    enum class Guilt : uint8_t { Unknown, FirstHalf, Guilty };
    size_t from = 0;
    size_t to = 0;
    Guilt guilt = Guilt::Unknown;
  };

  Experiment() = default;
  // Nothing while it is too early to say.
  std::optional<bool> has_recovered() const;
  std::optional<bool> has_relapsed() const;
  // Whether only noise keeps the calls since the last placement from counting as slow.
  bool is_unsure() const;
  std::optional<bool> exceeds(const Usage& more, const Usage& less, const Usage& other) const;
  void try_other_measures();
  double net_loss() const;
  void after_withdrawal(bool recovered);
  void after_probe(bool relapsed);
  void after_verification(bool recovered);
  void after_analyze(bool recovered);
  void take_verdict(bool verdict);
  void await_placement();
  void choose_probe();
  void end(Effect effect);

  Phase phase_ = Phase::Withdraw;
  Effect effect_ = Effect::Testing;
  Installs suspects_;
  size_t unlikely_ = 0;
  std::vector<bool> out_;     // withdrawn, unless the probe puts it back
  std::deque<Range> ranges_;  // still to be put back; the first is the probe
  int probes_ = 0;
  int relapses_ = 0;
  int displacements_ = 0;
  int analyzes_ = 0;
  bool is_repeat_ = false;
  Doubt doubt_ = Doubt::NoCall;
  bool is_slow_ = true;  // by the last verdict
  bool was_repeated_ = false;
  bool was_blocked_ = false;
  Measure measure_ = Measure::Work;
  Usage baseline_;
  Usage slow_;
  Usage mended_;
  Usage now_;
  std::map<StatementKey, Peer> peers_;
  Duration patience_{};
  Instant began_at_;
  Instant placed_at_;
  Instant heard_at_;
  Instant stuck_at_;
  Instant next_placement_;
  Instant next_stall_;
};

}  // namespace histkeeper
