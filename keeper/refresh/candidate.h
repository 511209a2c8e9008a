#pragma once

#include "keeper/record/table_record.h"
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
  const Cells& places;           // as SampledColumn has them
};

// Builds a histogram and judges it. The cells are as `as_sampled` reads them.
Candidate make_candidate(TableRecord& record, const Column& column, const SampleLayout& layout, Cells cells,
                         const CandidateOptions& options);

}  // namespace histkeeper
