// Inline SVG for the status page.
#pragma once

#include "daemon/web/html.h"
#include "stats/histogram.h"
#include "store/records.h"

namespace histkeeper {

// The current shares as bars, with the previous ones behind them.
Html histogram_chart(const Histogram& current, const std::optional<Histogram>& previous, const Column& column);

// A mark for each refresh, as high as the rows that had changed by then. Takes them newest first.
Html timeline_chart(const std::vector<Refresh>& refreshes, Instant now);

}  // namespace histkeeper
