// Inline SVG for the status page.
#pragma once

#include "daemon/web/html.h"
#include "query/usage/trend.h"
#include "stats/histogram.h"
#include "store/records.h"

namespace histkeeper {

// The current shares as bars, with the previous ones behind them.
Html histogram_chart(const Histogram& current, const std::optional<Histogram>& previous, const Column& column);

// A mark for each refresh, as high as the rows that had changed by then. Takes them newest first.
Html timeline_chart(const std::vector<Refresh>& refreshes, Instant now);

struct ChartMark {
  Instant at;
  std::string kind;  // a class of the page's style
  std::string text;
};
// A statement's work or time per call, with a line at each mark.
Html trend_chart(const Trend& trend, Measure measure, const std::vector<ChartMark>& marks, Instant now);

}  // namespace histkeeper
