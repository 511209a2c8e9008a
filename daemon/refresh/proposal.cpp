#include "daemon/refresh/proposal.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "daemon/plan/column_transitions.h"
#include "daemon/plan/transitions.h"
#include "daemon/refresh/candidate.h"
#include "daemon/refresh/full_sample.h"
#include "daemon/refresh/sample_keeper.h"

namespace histkeeper {
namespace {

class Proposer {
 public:
  Proposer(TableRecord& record, const RefreshRequest& request, Refresh& log, const ProposalSteps& steps)
      : record_(record),
        table_(record.table()),
        request_(request),
        columns_(record.wanted()),
        keeper_(record, request.seed),
        log_(log),
        steps_(steps) {}

  Proposal run() {
    choose_changes(draw_sample());
    return {std::move(changes_), std::move(left_to_analyze_)};
  }

 private:
  SampleBuffer draw_sample() {
    std::optional<KeptSample> kept = request_.force ? std::nullopt : keeper_.extended();
    log_.sampled_rows = keeper_.rows_read();
    if (kept) {
      log_.origin = Origin::Incremental;
    } else {
      kept = keeper_.start_from(draw_full_sample(record_, keeper_.full_request(), steps_.recount));
      log_.sampled_rows += static_cast<int64_t>(kept->sample.layout().sampled_rows());
    }
    keeper_.keep(*kept);
    log_.detail = kept->sample.plan;
    on_trend_seen(table_, false);
    on_rows_counted(table_, std::round(kept->sample.table_rows));
    return std::move(kept->sample);
  }

  void choose_changes(const SampleBuffer& sample) {
    const SampleLayout layout = sample.layout();
    places_ = sample.places(columns_.size());
    std::vector<size_t> doubtful;
    std::vector<Column> longer;
    for (size_t i = 0; i < columns_.size(); ++i) {
      const Column sampled = sample.independent_rows ? as_scanned(record_, *columns_[i]) : *columns_[i];
      const Cells cells = sample.column(i);
      if (sampled.left_to_analyze || !record_.context().server.sampler->is_comparable(sampled, cells)) {
        left_to_analyze_.push_back(columns_[i]);
        continue;
      }
      const Candidate candidate = settle(*columns_[i], sampled.type, layout, cells, true);
      if (candidate.step != Candidate::Step::LookCloser) continue;
      doubtful.push_back(i);
      longer.emplace_back(*columns_[i]).type.max_length = std::max(columns_[i]->type.max_length, candidate.characters);
    }
    if (!doubtful.empty()) look_closer(sample, layout, doubtful, longer);
  }

  bool is_being_extended() const {
    return log_.origin == Origin::Incremental || std::ranges::any_of(columns_, [&](const Column* column) {
             const auto version = record_.current_version(*column);
             return version && version->origin == Origin::Incremental;
           });
  }

  // `doubtful` are places in `columns_`, and `longer` those columns as they have to be read.
  void look_closer(const SampleBuffer& sample, const SampleLayout& layout, const std::vector<size_t>& doubtful,
                   const std::vector<Column>& longer) {
    // A closer sample of all columns can take the kept one's place, so that later extensions need no closer look.
    const bool to_keep = is_being_extended() && sample.keyed && !sample.independent_rows &&
                         std::ranges::equal(doubtful, longer, [&](size_t i, const Column& column) {
                           return columns_[i]->type == column.type;
                         });
    auto closer = draw_closer_sample(record_, to_keep ? columns_ : pointers_to(longer), layout,
                                     to_keep || log_.origin == Origin::Incremental, request_.seed);
    if (!closer) {
      for (const size_t i : doubtful) {
        settle(*columns_[i], columns_[i]->type, layout, sample.column(i), false);
        on_closer_sample_needed(record_.state(*columns_[i]), false);
      }
      return;
    }
    const SampleLayout closer_layout = closer->layout();
    log_.sampled_rows += static_cast<int64_t>(closer_layout.sampled_rows());
    log_.detail += fmt::format("; for a closer look at {}, {}",
                               join(longer, ", ", [](const Column& column) { return column.name; }), closer->plan);
    const bool keeps = to_keep && closer->keyed && closer->in_memory();
    for (size_t i = 0; i < doubtful.size(); ++i) {
      const Column& column = *columns_[doubtful[i]];
      settle(column, longer[i].type, closer_layout, closer->column(to_keep ? doubtful[i] : i), false);
      on_closer_sample_needed(record_.state(column), !keeps);
    }
    if (!keeps) return;
    for (const Column* column : columns_) on_closer_sample_needed(record_.state(*column), false);
    keeper_.keep(keeper_.start_from(std::move(*closer), true));
  }

  Candidate settle(const Column& column, const ValueType& sampled_as, const SampleLayout& layout, const Cells& cells,
                   bool first_look) {
    ColumnState& state = record_.state(column);
    const bool by_drift = request_.cause.kind == CauseKind::Drift;
    const bool incremental = log_.origin == Origin::Incremental;
    Candidate candidate;
    steps_.for_column(column, [&] {
      candidate = make_candidate(
          record_, column, sampled_as, layout, cells,
          {.force = request_.force || (by_drift && contains(request_.cause.detail.quoted_columns(), column.name)),
           .may_look_closer = first_look,
           .may_stay_rough = by_drift || incremental,
           .trusts_probes = incremental && !state.assessment.needs_closer_sample,
           .columns = columns_.size(),
           .places = places_});
      if (candidate.step != Candidate::Step::LookCloser && candidate.judgement)
        follow(column, candidate, *candidate.judgement);
    });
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
    const std::string why =
        fmt::format("a new histogram would be {:.1f}x off, and {} is {:.1f}x off", judgement.candidate,
                    keeps_one ? "the installed one" : "the optimizer without any", error);
    on_declined(state, error, why);
    log_.detail += fmt::format("; {}: {}", column.name, why);
    if (candidate.step == Candidate::Step::Remove) changes_.push_back({&column, std::nullopt, why});
  }

  TableRecord& record_;
  TableState& table_;
  const RefreshRequest& request_;
  Columns columns_;
  SampleKeeper keeper_;
  Refresh& log_;
  const ProposalSteps& steps_;
  std::vector<Change> changes_;
  Columns left_to_analyze_;
  Cells places_;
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
