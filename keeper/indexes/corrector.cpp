#include "keeper/indexes/corrector.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/indexes/findings.h"
#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/plan/index_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

class Corrector {
 public:
  Corrector(TableRecord& record, const IndexReadings& readings, const CorrectionRequest& request)
      : record_(record),
        context_(record.context()),
        table_(record.table()),
        statistics_(*context_.server.indexes),
        readings_(readings),
        request_(request) {}

  Corrections run() {
    if (request_.obstacle) {
      refuse_all(*request_.obstacle);
      return result_;
    }

    const auto failure = attempt_in_table([&] {
      if (any_index([&](const IndexState& index) { return !index.ours.empty() && reading(index).is_unread; })) reread();
      count_losses();
      if (needs_recount()) recount();
      correct_row_count();
      correct_figures();
    });
    if (failure) refuse_all(error_without_values(*failure));
    if (table_.pending.flush) refuse_all("the optimizer has yet to reread it");
    result_.changes = join(changes_, "; ");
    result_.is_perishable = !failure && has_perishable() && !(storing_obstacle_ && *storing_obstacle_);
    return result_;
  }

 private:
  const IndexReading& reading(const IndexState& index) const {
    static const IndexReading kHidden;
    return readings_.contains(index.name) ? readings_.at(index.name) : kHidden;
  }

  bool any_index(const std::function<bool(const IndexState&)>& test) const {
    return std::ranges::any_of(record_.indexes(), [&](const auto& entry) { return test(entry.second); });
  }

  void refuse_all(const std::string& why) {
    for (const auto& [name, index] : record_.indexes()) result_.obstacles.try_emplace(name, why);
  }

  std::vector<double> wanted(const IndexState& index) const {
    if (index.is_row_count() || !index.custody.is_maintained()) return {};
    return wanted_rows_per_key(index, reading(index).overrides_engine);
  }

  bool has_perishable() const {
    return statistics_.is_lost_by_recounts() &&
           any_index([&](const IndexState& index) { return index.is_corrected() && readings_.contains(index.name); });
  }

  // Finding out may take a flush, so it is done once.
  const Obstacle& storing_obstacle() {
    if (!storing_obstacle_)
      storing_obstacle_ =
          statistics_.storing_obstacle(record_.info(), record_.load_options(), context_.flush_options());
    return *storing_obstacle_;
  }

  bool was_lost(const IndexState& index) const {
    return statistics_.is_lost_by_recounts() && index.is_corrected() && !table_.pending.flush &&
           std::ranges::any_of(
               index.prefixes.items,
               [](const KeyPrefix& prefix) { return prefix.installed > 0 && prefix.likely_error() >= kDoubtful; }) &&
           !wanted(index).empty() && reading(index).stored != figures_for(index);
  }

  void count_losses() {
    for (auto& [name, index] : record_.indexes()) {
      if (index.is_corrected() && index.ours.empty() && wanted(index).empty()) on_correction_ended(index);
      if (was_lost(index) && !storing_obstacle()) on_correction_lost(index, table_, context_.clock.now());
    }
  }

  // The engine's figure may just be old. And where it is about to count by itself, histkeeper comes first.
  bool needs_recount() {
    if (!statistics_.can_recount(record_.info()) ||
        any_index([](const IndexState& index) { return index.custody.care == Care::UnderTest; }))
      return false;
    const bool may_be_old = request_.is_newly_measured && any_index([&](const IndexState& index) {
                              return index.is_only_watched() && index.is_far_off() && !reading(index).overrides_engine;
                            });
    if (!has_perishable()) return may_be_old;
    return (may_be_old || table_.changes.since_recount() >= kRecountShare * table_.rows) && !storing_obstacle();
  }

  // Leaves a row in the table's history.
  void change(Purpose purpose, Origin origin, const std::string& reason,
              const std::function<std::string(Installer&)>& work) {
    Installer installer(record_, purpose, origin, reason);
    installer.run(1, [&] { installer.explain(work(installer)); }, [](RefreshOutcome /*outcome*/) {});
    result_.flush_failure = installer.flush();
    changes_.push_back(reason + "; " + installer.log().detail.text());
  }

  void reread() {
    on_flush_owed(table_);
    result_.flush_failure = attempt([&] { flush_table(context_, table_); });
    request_.look_again(false);
  }

  void recount() {
    const bool is_upkeep = has_perishable();
    const std::string reason = is_upkeep ? "InnoDB is about to count anew" : errors_in(record_.indexes());
    change(Purpose::Upkeep, Origin::Native, reason, [&](Installer& installer) -> std::string {
      if (!installer.recount()) return "this account may not have InnoDB count anew";
      if (!is_upkeep) return "had InnoDB count anew";
      request_.look_again(false);
      for (auto& [name, index] : record_.indexes()) {
        if (index.is_corrected() && !wanted(index).empty()) store(installer, index);
      }
      return "had it do so now, and kept the corrections";
    });
    request_.look_again(true);
  }

  void correct_row_count() {
    const IndexState& rows = record_.index("");
    if (!rows.is_far_off() || !rows.custody.is_maintained() || !reading(rows).overrides_engine) return;
    const double truth = rows.prefixes.worst().truth.value_or(RowsPerKey{}).estimate;
    change(Purpose::Correction, Origin::Sample, describe_error(rows), [&](Installer& installer) {
      return installer.store_row_count(truth) ? "corrected the stored row count" : "it is as it should be by now";
    });
    request_.look_again(false);
  }

  Figures figures_for(const IndexState& index) const {
    return statistics_.figures_for(record_.info(), *record_.info().find_index(index.name), wanted(index));
  }

  void store(Installer& installer, IndexState& index) {
    const Figures figures = figures_for(index);
    on_correction_chosen(index, wanted(index));
    installer.store_figures(index.id(), figures);
  }

  // Returns why not, if it is to stay as it is.
  Obstacle correct(IndexState& index) {
    const bool is_first = index.is_only_watched() && !reading(index).overrides_engine;
    if (is_first && request_.blindness) return request_.blindness;
    if (storing_obstacle()) return storing_obstacle();
    if (figures_for(index).differing_from(reading(index).stored).empty()) return std::nullopt;
    on_index_explained(index, "", cure_text(lasting_cure(context_.server, record_.info(), index, reading(index))));
    change(index.is_corrected() && index.ours.empty() ? Purpose::Upkeep : Purpose::Correction, Origin::Sample,
           describe_error(index), [&](Installer& installer) {
             store(installer, index);
             return "installed the true figures";
           });
    return std::nullopt;
  }

  void correct_figures() {
    const size_t earlier_changes = changes_.size();
    for (auto& [name, index] : record_.indexes()) {
      if (const Obstacle why = wanted(index).empty() ? std::nullopt : correct(index)) result_.obstacles[name] = *why;
    }
    if (changes_.size() > earlier_changes) request_.look_again(false);
  }

  TableRecord& record_;
  const JobContext& context_;
  TableState& table_;
  IndexStatistics& statistics_;
  const IndexReadings& readings_;
  const CorrectionRequest& request_;
  std::optional<Obstacle> storing_obstacle_;
  Strings changes_;
  Corrections result_;
};

}  // namespace

Corrections correct_indexes(TableRecord& record, const IndexReadings& readings, const CorrectionRequest& request) {
  return Corrector(record, readings, request).run();
}

}  // namespace histkeeper
