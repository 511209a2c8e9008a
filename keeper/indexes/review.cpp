#include "keeper/indexes/review.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/indexes/corrector.h"
#include "keeper/indexes/findings.h"
#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/install/undo.h"
#include "keeper/plan/custody_text.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "keeper/refresh/distinct_check.h"

namespace histkeeper {
namespace {

// What a review has left undone is tried again after as long as the table has been stale, within these bounds.
constexpr Duration kSoonestReview = std::chrono::seconds(5);
constexpr Duration kLatestReview = std::chrono::minutes(10);

class Reviewer {
 public:
  explicit Reviewer(TableRecord& record)
      : record_(record),
        context_(record.context()),
        policy_(context_.policy),
        table_(record.table()),
        now_(context_.clock.now()) {}

  ReviewResult review(const ReviewRequest& request) {
    return run([&, revision = table_.indexes.revision] {
      if (policy_.indexes != IndexMode::Correct && policy_.refresh) undo_figures(record_, StatisticKind::Index);
      if (table_.indexes.revision != revision) flush();
      if (policy_.indexes == IndexMode::Off || table_.is_drained() || is_small(request)) {
        std::erase_if(record_.indexes(), [](const auto& index) { return !index.second.is_needed(); });
        return;
      }
      const bool is_in_doubt = read();
      const bool is_open = !policy_.window || policy_.window->is_open(now_);
      const bool is_due = request.force || is_in_doubt || is_measurement_due();
      if (is_due && !is_open) retry_at_ = policy_.window->next_open(now_);
      if ((is_due && is_open) || (request.rows_counted && readings_.size() == 1)) measure(request);

      const auto look_again = [&](bool may_measure) {
        if (read() && may_measure) measure(request);
      };
      const Corrections corrections =
          correct_indexes(record_, readings_,
                          {is_open ? obstacle() : "it is outside the window " + policy_.window->text(),
                           blindness(request), is_due, look_again});
      result_.changes = corrections.changes;
      if (corrections.flush_failure) result_.flush_failure = corrections.flush_failure;
      is_perishable_ = corrections.is_perishable;
      explain(corrections.obstacles);
    });
  }

  ReviewResult review_copy(const TableState& original) {
    on_indexes_revised(table_, original.indexes.revision);
    return run([&] {
      const std::map<std::string, IndexState> before = record_.indexes();
      read();
      for (const auto& [name, reading] : readings_) {
        // A figure that has been deleted shows only by its fingerprint.
        const bool is_gone =
            reading.stored.empty() && before.contains(name) && !before.at(name).server_fingerprint.empty();
        if (reading.is_unread || is_gone) on_flush_owed(table_);
      }
      if (table_.pending.flush) {
        flush();
        read();
      }
      std::map<std::string, std::string> obstacles;
      for (const IndexState& theirs : context_.store.indexes(original.id)) {
        if (!readings_.contains(theirs.name)) continue;
        IndexState& own = record_.index(theirs.name);
        on_measurement_copied(own, theirs);
        obstacles[own.name] = theirs.obstacle.empty() ? "it has only what its primary sends, and rereads that only "
                                                        "with the rights that `histkeeper check` prints"
                                                      : theirs.obstacle;
        // What the primary has stored may still be on its way.
        if (!theirs.is_only_watched() && theirs.is_far_off() != own.is_far_off()) retry_soon();
      }
      explain(obstacles);
    });
  }

 private:
  ReviewResult run(const std::function<void()>& work) {
    if (!context_.server.indexes) {
      on_indexes_reviewed(table_, {IndexUpkeep::None}, now_);
      on_misestimate_known(table_, distinct_misestimate(record_));
      return {};
    }
    const auto failure = attempt_in_table(work);
    if (failure || result_.flush_failure) retry_soon();

    IndexFindings findings{is_perishable_ ? IndexUpkeep::Perishable : IndexUpkeep::Usual, index_note(record_.indexes()),
                           retry_at_};
    if (policy_.indexes == IndexMode::Off) findings.upkeep = IndexUpkeep::Off;
    if (policy_.indexes == IndexMode::Report) findings.upkeep = IndexUpkeep::Reported;
    if (failure) {
      findings.note = "its index statistics could not be reviewed: " + error_without_values(*failure);
    }
    on_indexes_reviewed(table_, findings, now_);
    on_misestimate_known(table_, misestimate_in(record_.indexes()));
    record_.commit();
    return result_;
  }

  void flush() {
    result_.flush_failure = attempt([&] { flush_table(context_, table_); });
  }

  Duration min_interval() const { return policy_.min_interval.value_or(Policy::kDefaultMinInterval); }

  void retry_soon() {
    const Duration waited = table_.is_stale() ? now_ - table_.plan.stale_since : Duration();
    if (retry_at_ == kNever) retry_at_ = now_ + std::clamp(waited, kSoonestReview, kLatestReview);
  }

  // The server's count may be the very figure that is wrong.
  bool is_small(const ReviewRequest& request) {
    const auto is_corrected = [](const auto& index) { return !index.second.is_only_watched(); };
    if (std::max(record_.info().rows, table_.rows) >= kRowsThatMatter ||
        std::ranges::any_of(record_.indexes(), is_corrected))
      return false;
    return request.rows_counted || context_.server.sampler->count_rows(table_.name, kRowsThatMatter) < kRowsThatMatter;
  }

  // Returns whether a figure that is not histkeeper's has come into doubt.
  bool read() {
    readings_ = context_.server.indexes->read(record_.info());
    std::erase_if(record_.indexes(), [&](const auto& index) {
      return !readings_.contains(index.first) && !index.second.is_needed() && index.second.is_only_watched();
    });
    for (auto& [name, index] : record_.indexes()) {
      if (!readings_.contains(name)) on_index_hidden(index);
    }
    bool is_in_doubt = false;
    for (const auto& [name, reading] : readings_) {
      IndexState& index = record_.index(name);
      const bool is_doubted = on_index_read(index, record_.info().find_index(name), reading);
      is_in_doubt = is_in_doubt || (is_doubted && index.is_only_watched());
    }
    return is_in_doubt;
  }

  bool is_measurement_due() const {
    return std::ranges::any_of(record_.indexes(), [&](const auto& entry) {
      if (!readings_.contains(entry.first)) return false;
      const IndexState::Measurement& last = entry.second.measurement;
      const auto changed = static_cast<double>(table_.changes.total - last.table_changes);
      const bool may_differ = changed > 0 || !table_.last_poll.counted || last.obstacle;
      return last.at == kNever || (may_differ && last.at + policy_.max_age <= now_) ||
             (changed >= policy_.stale_after(table_.rows) &&
              (last.at + min_interval() <= now_ || context_.single_pass || entry.second.is_far_off()));
    });
  }

  void measure(const ReviewRequest& request) {
    IndexMeasurements measured = {{"", {{RowsPerKey::about(std::max(table_.rows, 1.0))}}}};
    if (readings_.size() > 1 || !request.rows_counted) {
      TableInfo info = record_.info();
      if (request.rows_counted) info.rows = table_.rows;
      measured = context_.server.indexes->measure(info, readings_, {request.seed, policy_.most_scanned_bytes()});
    }
    for (const auto& [name, measurement] : measured)
      on_index_measured(record_.index(name), measurement, now_, table_.changes.total);
    if (readings_.size() > 1) on_indexes_revised(table_, table_.indexes.revision + 1);
  }

  Obstacle obstacle() const {
    if (!policy_.refresh) return "refresh is off";
    if (policy_.indexes != IndexMode::Correct) return "the policy is `indexes: report`";
    if (table_.pinned) return "the table is pinned";
    if (record_.info().fixed_by) return "someone has fixed it";
    return std::nullopt;
  }

  Obstacle blindness(const ReviewRequest& request) const {
    if (policy_.guard == GuardMode::Off) return "the guard is off";
    return request.blindness ? Obstacle("the guard is blind") : std::nullopt;
  }

  void explain(const std::map<std::string, std::string>& obstacles) {
    for (auto& [name, index] : record_.indexes()) {
      if (!index.is_far_off()) {
        on_index_explained(index, "", index.is_only_watched() ? "" : index.cure);
        continue;
      }
      std::string why = obstacles.contains(name) ? obstacles.at(name) : "no figure that it takes would mend that";
      if (!index.custody.is_maintained()) why = describe_cause(index.id().kind, index.custody);
      on_index_explained(index, why,
                         cure_text(lasting_cure(context_.server, record_.info(), index, readings_.at(name))));
      if (index.custody.care == Care::HeldBack && retry_at_ == kNever && index.custody.hold.until > now_) {
        retry_at_ = index.custody.hold.until;
      } else if (!index.custody.is_pinned()) {
        retry_soon();
      }
    }
  }

  TableRecord& record_;
  const JobContext& context_;
  const Policy& policy_;
  TableState& table_;
  Instant now_;
  IndexReadings readings_;
  ReviewResult result_;
  bool is_perishable_ = false;
  Instant retry_at_;
};

}  // namespace

ReviewResult review_indexes(TableRecord& record, const ReviewRequest& request) {
  return Reviewer(record).review(request);
}

ReviewResult review_copied_indexes(TableRecord& record, const TableState& original) {
  return Reviewer(record).review_copy(original);
}

}  // namespace histkeeper
