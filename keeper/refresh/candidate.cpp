#include "keeper/refresh/candidate.h"

#include <algorithm>

#include "keeper/refresh/full_sample.h"
#include "stats/compare/precision.h"
#include "stats/compare/worth.h"
#include "stats/construction/builder.h"

namespace histkeeper {
namespace {

// Ordering text may take the server, which is then asked once.
Ranker ranker_for(TableRecord& record, const Column& column, const Cells& cells,
                  const std::optional<Histogram>& installed) {
  Strings values = installed ? installed->bounds() : Strings{};
  for (const Cell& cell : cells) {
    if (cell) values.push_back(*cell);
  }
  return remembering_ranker(record.context().server.catalog->ranker(column), std::move(values));
}

// Returns the type that the cells then have. They stay long only where the optimizer's prefix hides values.
ValueType cut_unless_hiding(TableRecord& record, const Column& column, const SampleLayout& layout, Cells& cells) {
  const OptimizerModel model = record.context().server.statistics->traits().optimizer;
  if (!is_cut_by(model, column.type)) return column.type;
  Cells cut = cut_to_column(cells, column);
  if (cut != cells &&
      hides_values(layout, RankedSample(cut, {}, record.context().server.catalog->ranker(column)), column.type, model))
    return as_sampled(record, {&column}).front().type;
  cells = std::move(cut);
  return column.type;
}

bool is_constant(const Histogram& histogram) {
  return histogram.buckets.size() + (histogram.null_share > 0 ? 1 : 0) <= 1 && histogram.singleton;
}

bool was_sampled(const TableRecord& record, const Column& column) {
  const auto version = record.current_version(column);
  return version && version->is_sampled();
}

Candidate::Step step_for(const Judgement& judgement, bool may_look_closer) {
  if (judgement.winner() == Judgement::Winner::Candidate) return Candidate::Step::Install;
  if (may_look_closer) return Candidate::Step::LookCloser;
  return judgement.winner() == Judgement::Winner::None && judgement.installed ? Candidate::Step::Remove
                                                                              : Candidate::Step::Keep;
}

}  // namespace

Candidate make_candidate(TableRecord& record, const Column& column, const SampleLayout& layout, Cells cells,
                         const CandidateOptions& options) {
  const JobContext& context = record.context();
  const std::optional<Histogram> installed = record.current(column);
  const StatisticsTraits traits = context.server.statistics->traits();
  if (cells.empty() && (traits.expects_statistics || (!installed && !options.force))) return {};
  const Histogram* previous = installed ? &*installed : nullptr;
  const OptimizerModel model = traits.optimizer;
  const ValueType sampled_as = cut_unless_hiding(record, column, layout, cells);
  const Ranker ranker = ranker_for(record, column, cells, installed);
  const bool comparable = !options.force && installed && (traits.analyze_is_final || was_sampled(record, column));
  const bool is_probed = !cells.empty() && !layout.is_whole_table() && !layout.random_blocks;
  const bool rough = options.may_look_closer && !options.trusts_probes && is_probed &&
                     depends_on_probes(layout, RankedSample(cells, {}, ranker), sampled_as, options.minds_steps);
  if (rough && !(installed && options.may_stay_rough)) return {Candidate::Step::LookCloser};

  const BuildOptions build{
      .buckets = context.policy.buckets,
      .timestamp = format_timestamp(context.clock.now()),
      .extremes = layout.is_whole_table() ? Strings{} : context.server.sampler->extremes(record.info(), column),
      .previous = previous};
  const auto make = [&](const SampleLayout& part, const Cells& part_cells) {
    Histogram histogram = build_histogram(part, part_cells, sampled_as, ranker, build);
    if (sampled_as.max_length > column.type.max_length) cut_bounds(histogram, column.type, ranker);
    return histogram;
  };
  Candidate candidate{.histogram = make(layout, cells)};
  if (comparable) {
    const Divergence divergence = compare_with_installed(candidate.histogram, *installed, layout, cells, sampled_as,
                                                         ranker, options.columns, rough, record.resolution(column));
    candidate.shifting = divergence.shifting;
    if (!divergence.differs) return candidate;
  }
  const bool is_as_constant = installed && is_constant(*installed) && installed->buckets == candidate.histogram.buckets;
  if (rough && !is_as_constant) return {Candidate::Step::LookCloser};
  const Judgement& judgement =
      candidate.judgement.emplace(judge_candidate(layout, cells, make, previous, sampled_as, ranker, model));
  // No sample mends what the optimizer's prefix hides.
  const bool may_do_better = is_probed && sampled_as == column.type;
  candidate.step = step_for(judgement, options.may_look_closer && may_do_better);
  if (traits.expects_statistics && candidate.step == Candidate::Step::Remove) candidate.step = Candidate::Step::Keep;
  if (candidate.step == Candidate::Step::Install)
    candidate.engine_form =
        context.server.statistics->engine_form({column, layout, cells, options.places, ranker}, candidate.histogram);
  return candidate;
}

}  // namespace histkeeper
