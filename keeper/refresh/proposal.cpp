#include "keeper/refresh/proposal.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/custody_text.h"
#include "keeper/plan/transitions.h"
#include "keeper/refresh/candidate.h"
#include "keeper/refresh/full_sample.h"
#include "keeper/refresh/sample_keeper.h"

namespace histkeeper {
namespace {

std::optional<UsedColumns> known_uses(const TableRecord& record) {
  auto used = record.context().used_columns(record.info());
  return used && used->is_complete ? used : std::nullopt;
}

class Proposer {
 public:
  Proposer(TableRecord& record, const RefreshRequest& request, Refresh& log, const ProposalSteps& steps)
      : record_(record),
        table_(record.table()),
        request_(request),
        columns_(record.wanted()),
        used_(known_uses(record)),
        keeper_(record, request.seed),
        log_(log),
        steps_(steps) {}

  Proposal run() {
    const SampleBuffer sample = draw_sample();
    choose_changes(sample);
    return {std::move(changes_), std::move(left_to_analyze_), why_scanned_, sample.is_whole_table()};
  }

 private:
  SampleBuffer draw_sample() {
    std::optional<KeptSample> kept = request_.take_extended();
    if (!kept && !request_.force) kept = keeper_.extended();
    if (kept) {
      log_.sampled_rows = kept->rows_read;
      log_.origin = Origin::Incremental;
    } else {
      kept = keeper_.start_from(draw_full_sample(record_, keeper_.full_request(), steps_.recount));
      log_.sampled_rows = static_cast<int64_t>(kept->sample.rows());
    }
    unchanged_ = std::move(kept->unchanged);
    if (unchanged_.empty()) kept->recently_appended = 0;
    if (request_.keeps_sample) keeper_.keep(*kept);
    why_scanned_ = kept->sample.why_scanned;
    log_.detail = kept->sample.plan + (why_scanned_ ? ", as " + *why_scanned_ : "");
    on_trend_seen(table_, false);
    on_rows_counted(table_, std::round(kept->sample.table_rows));
    sorted_ = std::move(kept->sorted);
    return std::move(kept->sample);
  }

  void choose_changes(const SampleBuffer& sample) {
    const SampleLayout layout = sample.layout();
    storage_order_ = sample.storage_order(columns_.size());
    std::vector<size_t> doubtful;
    for (size_t i = 0; i < columns_.size(); ++i) {
      const Column& column = *columns_[i];
      if (column.left_to_analyze) {
        left_to_analyze_.push_back(&column);
      } else if (!contains(unchanged_, column.name) &&
                 settle(column, sample, layout, i, true).step == Candidate::Step::LookCloser) {
        doubtful.push_back(i);
      }
    }
    if (!doubtful.empty()) look_closer(sample, layout, doubtful);
  }

  // Where statements are seen to use some of the histograms, and none is missed, the others may stay rough.
  void drop_unused(Columns& columns) const {
    if (!used_) return;
    const auto is_idle = [&](const Column* column) { return !used_->reasons.contains(column->name); };
    if (!std::ranges::all_of(columns_, is_idle)) std::erase_if(columns, is_idle);
  }

  bool is_being_extended() const {
    return log_.origin == Origin::Incremental || std::ranges::any_of(columns_, [&](const Column* column) {
             const auto version = record_.current_version(*column);
             return version && version->origin == Origin::Incremental;
           });
  }

  // `doubtful` are places in `columns_`.
  void look_closer(const SampleBuffer& sample, const SampleLayout& layout, const std::vector<size_t>& doubtful) {
    Columns looked_at;
    for (const size_t i : doubtful) looked_at.push_back(columns_[i]);
    drop_unused(looked_at);
    // A closer sample of all columns can take the kept one's place, so that later extensions need no closer look.
    const bool to_keep = request_.keeps_sample && is_being_extended() && sample.keyed && !sample.independent_rows;
    const Columns drawn = to_keep ? columns_ : looked_at;
    auto closer = looked_at.empty() ? std::nullopt
                                    : draw_closer_sample(record_, drawn, layout,
                                                         to_keep || log_.origin == Origin::Incremental, request_.seed);
    const SampleLayout closer_layout = closer ? closer->layout() : SampleLayout{};
    const bool keeps = closer && to_keep && closer->keyed && closer->in_memory();
    if (closer) {
      log_.sampled_rows += static_cast<int64_t>(closer_layout.sampled_rows());
      log_.detail +=
          fmt::format("; for a closer look at {}, {}",
                      join(looked_at, ", ", [](const Column* column) { return column->name; }), closer->plan);
    }
    for (const size_t i : doubtful) {
      const Column& column = *columns_[i];
      const bool is_closer = closer && std::ranges::count(looked_at, &column) > 0;
      const auto place = static_cast<size_t>(std::ranges::find(drawn, &column) - drawn.begin());
      is_closer ? settle(column, *closer, closer_layout, place, false) : settle(column, sample, layout, i, false);
      on_closer_sample_needed(record_.state(column), is_closer && !keeps);
      if (is_closer) on_looked_closer(record_.state(column), table_);
    }
    if (!keeps) return;
    for (const Column* column : columns_) on_closer_sample_needed(record_.state(*column), false);
    keeper_.keep(keeper_.start_from(std::move(*closer), true));
  }

  // `index` is the place of the column in the sample.
  Candidate settle(const Column& column, const SampleBuffer& sample, const SampleLayout& layout, size_t index,
                   bool first_look) {
    ColumnState& state = record_.state(column);
    const bool by_drift = request_.cause.kind == CauseKind::Drift;
    const bool incremental = log_.origin == Origin::Incremental;
    Candidate candidate;
    bool is_comparable = true;
    steps_.for_column(column, [&] {
      std::optional<ComparedColumn> compared = sorted_.take(column.name);
      if (!compared) compared = sort_for_comparison(record_, column, sample, index);
      is_comparable = compared.has_value();
      if (!compared) return;
      candidate = make_candidate(
          record_, column, {sample, layout, index, std::move(*compared)},
          {.force = request_.force || (by_drift && contains(request_.cause.detail.quoted_columns(), column.name)),
           .may_look_closer = first_look,
           .may_stay_rough = by_drift || incremental || table_.changes.total < state.assessment.closer_look_holds_until,
           .trusts_probes = incremental && !state.assessment.needs_closer_sample,
           .minds_steps = is_small(record_) || (used_ && used_->reasons.contains(column.name)),
           .columns = columns_.size(),
           .storage_order = storage_order_});
      if (candidate.step != Candidate::Step::LookCloser && candidate.judgement)
        follow(column, candidate, *candidate.judgement);
    });
    if (!is_comparable) {
      left_to_analyze_.push_back(&column);
      return candidate;
    }
    on_drift_known(state, false);
    if (candidate.shifting) on_trend_seen(table_, true);
    if (candidate.step == Candidate::Step::Install) on_closer_sample_needed(state, false);
    return candidate;
  }

  void follow(const Column& column, Candidate& candidate, const Judgement& judgement) {
    ColumnState& state = record_.state(column);
    if (candidate.step == Candidate::Step::Install) {
      on_accepted(state, judgement.candidate);
      changes_.push_back(
          {&column, InstalledHistogram{std::move(candidate.histogram), std::move(candidate.engine_form)}, log_.reason});
      return;
    }
    const bool keeps_one = judgement.winner() == Judgement::Winner::Installed;
    const double error = keeps_one ? judgement.installed.value_or(0) : judgement.none;
    const CareCause cause{.kind = keeps_one ? CareCause::Kind::WorseThanInstalled : CareCause::Kind::WorseThanNone,
                          .error = judgement.candidate,
                          .rival_error = error};
    on_declined(state, error, cause);
    const std::string why = describe_cause(StatisticKind::Histogram, {.cause = cause});
    log_.detail += fmt::format("; {}: {}", column.name, why);
    if (candidate.step == Candidate::Step::Remove) changes_.push_back({&column, std::nullopt, why});
  }

  TableRecord& record_;
  TableState& table_;
  const RefreshRequest& request_;
  Columns columns_;
  std::optional<UsedColumns> used_;
  SampleKeeper keeper_;
  Refresh& log_;
  const ProposalSteps& steps_;
  std::vector<Change> changes_;
  Columns left_to_analyze_;
  Ranks storage_order_;
  SortedColumns sorted_;
  Strings unchanged_;
  Obstacle why_scanned_;
};

}  // namespace

Obstacle reason_for_native(const TableRecord& record) {
  if (record.context().policy.method == Method::Native) return "the policy asks for it";
  if (Obstacle obstacle = record.context().server.statistics->traits().sampling_obstacle) return obstacle;
  if (record.info().has_remote_rows) return "its rows lie on another server";
  return record.info().left_to_analyze;
}

Proposal propose_changes(TableRecord& record, const RefreshRequest& request, Refresh& log, const ProposalSteps& steps) {
  return Proposer(record, request, log, steps).run();
}

}  // namespace histkeeper
