#include "keeper/refresh/candidate.h"

#include <algorithm>

#include "keeper/refresh/full_sample.h"
#include "stats/compare/precision.h"
#include "stats/compare/worth.h"
#include "stats/construction/builder.h"

namespace histkeeper {
namespace {

// Text stays long only where the optimizer's prefix hides values.
SortedColumn uncut_if_hiding(TableRecord& record, const Column& column, const CandidateSample& given) {
  Server& server = record.context().server;
  if (!given.compared.is_cut ||
      !hides_values(given.layout, given.compared.sorted, server.statistics->traits().optimizer))
    return given.compared.sorted;
  const auto& installed = given.compared.installed;
  return server.catalog->sort(as_sampled(record, {&column}).front(), given.sample.column(given.index).cells,
                              installed ? installed->bounds() : Strings{});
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

Candidate make_candidate(TableRecord& record, const Column& column, const CandidateSample& given,
                         const CandidateOptions& options) {
  const JobContext& context = record.context();
  const SampleLayout& layout = given.layout;
  const std::optional<Histogram>& installed = given.compared.installed;
  const StatisticsTraits traits = context.server.statistics->traits();
  if (given.compared.sorted.rows() == 0 && (traits.expects_statistics || (!installed && !options.force))) return {};
  SortedColumn sorted = uncut_if_hiding(record, column, given);
  const bool is_probed = sorted.rows() > 0 && !layout.is_whole_table() && !layout.random_blocks;
  const bool rough = options.may_look_closer && !options.trusts_probes && is_probed &&
                     depends_on_probes(layout, sorted, options.minds_steps);
  if (rough && !(installed && options.may_stay_rough)) return {Candidate::Step::LookCloser};

  const bool comparable = !options.force && installed && (traits.analyze_is_final || was_sampled(record, column));
  const double resolution = record.resolution(column);
  const auto shift = comparable ? find_shift(*installed, layout, sorted, options.columns, resolution) : std::nullopt;

  const Histogram* previous = installed ? &*installed : nullptr;
  const BuildOptions build{
      .buckets = context.policy.buckets,
      .timestamp = format_timestamp(context.clock.now()),
      .extremes = layout.is_whole_table() ? Strings{} : context.server.sampler->extremes(record.info(), column),
      .previous = previous};
  // Each of the builds below would otherwise sort the column again to place the extremes.
  Strings known = installed ? installed->bounds() : Strings{};
  known.insert(known.end(), build.extremes.begin(), build.extremes.end());
  sorted = sorted.knowing(known);
  const auto make = [&](const SampleLayout& part, const SortedColumn& rows) {
    Histogram histogram = build_histogram(part, rows, build);
    if (rows.type().max_length > column.type.max_length) cut_bounds(histogram, column.type, rows.ranker());
    return histogram;
  };
  Candidate candidate{.histogram = make(layout, sorted), .shifting = shift && !shift->at_edge};
  if (comparable && !shift && !differs_in_form(candidate.histogram, *installed, rough, resolution)) return candidate;
  const bool is_as_constant = installed && is_constant(*installed) && installed->buckets == candidate.histogram.buckets;
  if (rough && !is_as_constant) return {Candidate::Step::LookCloser};

  const Judgement& judgement =
      candidate.judgement.emplace(judge_candidate(layout, sorted, make, previous, traits.optimizer));
  // No sample mends what the optimizer's prefix hides.
  const bool may_do_better = is_probed && sorted.type() == column.type;
  candidate.step = step_for(judgement, options.may_look_closer && may_do_better);
  if (traits.expects_statistics && candidate.step == Candidate::Step::Remove) candidate.step = Candidate::Step::Keep;
  if (candidate.step == Candidate::Step::Install)
    candidate.engine_form =
        context.server.statistics->engine_form({column, layout, sorted, options.storage_order}, candidate.histogram);
  return candidate;
}

}  // namespace histkeeper
