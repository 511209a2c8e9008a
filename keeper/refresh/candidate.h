#pragma once

#include "keeper/record/table_record.h"
#include "keeper/refresh/sorted_sample.h"
#include "stats/compare/judge.h"

namespace histkeeper {

// What a sample says about one column.
struct Candidate {
  enum class Step : uint8_t { Keep, Install, Remove, LookCloser };

  Step step = Step::Keep;
  Histogram histogram;
  std::string engine_form;
  std::optional<Judgement> judgement;  // nothing where there was no change to judge
  bool shifting = false;
};

struct CandidateOptions {
  bool force = false;            // install even what has not changed
  bool may_look_closer = false;  // no finer sample has been tried yet
  bool may_stay_rough = false;   // a rough sample will do to show that nothing has changed
  bool trusts_probes = false;    // the probes crowd where the rows have changed
  bool minds_steps = false;      // of `depends_on_probes`
  size_t columns = 1;            // that share the chance of a needless load
  const Ranks& storage_order;
};

// One column of a sample that was drawn as `as_sampled` says.
struct CandidateSample {
  const SampleBuffer& sample;
  const SampleLayout& layout;
  size_t index = 0;  // of the column
  ComparedColumn compared;
};

// Builds a histogram and judges it.
Candidate make_candidate(TableRecord& record, const Column& column, const CandidateSample& given,
                         const CandidateOptions& options);

}  // namespace histkeeper
