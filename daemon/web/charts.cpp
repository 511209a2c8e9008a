#include "daemon/web/charts.h"

#include <algorithm>
#include <cmath>

#include "report/status.h"
#include "stats/compare/difference.h"
#include "stats/distribution.h"

namespace histkeeper {
namespace {

constexpr double kChartWidth = 1000;
constexpr double kChartLeft = 70;
constexpr double kChartRight = 990;
constexpr double kChartTop = 12;
constexpr size_t kBins = 64;
constexpr size_t kNamedBars = 14;

struct Bar {
  std::string label;
  std::string description;
  double before = 0;
  double after = 0;
};

std::vector<Bar> named_bars(const Histogram& current, const Histogram& previous, const Column& column) {
  std::vector<Bar> bars;
  for (const Slice& slice : compare_histograms(previous, current, column, kNamedBars - 2).slices) {
    bars.push_back({display_value(current.data_type, slice.upper), slice_text(slice, current.data_type), slice.before,
                    slice.after});
  }
  if (bars.size() > kNamedBars * 2) {
    std::stable_sort(bars.begin(), bars.end(), [](const Bar& a, const Bar& b) {
      return std::max(a.before, a.after) > std::max(b.before, b.after);
    });
    bars.resize(kNamedBars);
  }
  return bars;
}

// Where most values lie. A far tail, an outlier or a sentinel is left out if it would take up most of the axis.
std::pair<long double, long double> main_range(const Histogram& histogram, const ValueType& type) {
  constexpr double kMostLeftOut = 0.3;
  constexpr long double kWidestTail = 4;
  std::vector<std::pair<long double, double>> bounds;  // with the share of the values below
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    const Bucket& bucket = histogram.buckets[i];
    for (const auto& [value, share] :
         {std::pair(&bucket.lower, histogram.share_before(i)), {&bucket.upper, bucket.cumulative}}) {
      if (const long double place = position(type, *value).value_or(0); is_finite_position(place))
        bounds.emplace_back(place, share / histogram.buckets.back().cumulative);
    }
  }
  if (bounds.empty()) return {HUGE_VALL, -HUGE_VALL};
  const auto at_share = [&](double share) {
    return std::ranges::find_if(bounds.begin(), bounds.end() - 1,
                                [&](const auto& bound) { return bound.second >= share; })
        ->first;
  };
  const long double low = at_share(kMostLeftOut);
  const long double high = at_share(1 - kMostLeftOut);
  const long double reach = high > low ? kWidestTail * (high - low) : HUGE_VALL;
  std::erase_if(bounds, [&](const auto& bound) { return bound.first < low - reach || bound.first > high + reach; });
  return {bounds.front().first, bounds.back().first};
}

// Bins of equal width. What lies beyond the main range goes into the first and the last.
std::vector<Bar> binned_bars(const Histogram& current, const Histogram& previous, const ValueType& type) {
  const auto [now_low, now_high] = main_range(current, type);
  const auto [then_low, then_high] = main_range(previous, type);
  const long double low = std::min(now_low, then_low);
  const long double high = std::max(now_high, then_high);
  if (high <= low) return {};
  const long double step = step_size(type);
  const long double width = step > 0 ? std::ceil((high - low + step) / kBins / step) * step : (high - low) / kBins;
  Strings edges;
  for (size_t i = 0; i < kBins && low + (width * i) <= high; ++i) edges.push_back(value_at(type, low + (width * i)));

  const auto shares = [&](const Histogram& histogram) {
    Strings values = edges;
    const Strings bounds = histogram.bounds();
    values.insert(values.end(), bounds.begin(), bounds.end());
    const Ranks ranks = local_ranker(type)(values);
    const Distribution distribution(histogram, type,
                                    Ranks(ranks.begin() + static_cast<ptrdiff_t>(edges.size()), ranks.end()));
    std::vector<double> below = {0};
    for (size_t i = 1; i < edges.size(); ++i) below.push_back(distribution.below(edges[i], ranks[i]));
    below.push_back(distribution.not_null());
    return below;
  };
  const std::vector<double> before = shares(previous);
  const std::vector<double> after = shares(current);
  std::vector<Bar> bars;
  for (size_t i = 0; i < edges.size(); ++i) {
    const std::string edge = display_value(type.data_type, edges[i]);
    const bool days_suffice = type.data_type == DataType::Datetime && width > 3.6e9L * 6;
    bars.push_back({days_suffice ? edge.substr(0, edge.find(' ')) : edge, i == 0 ? "up to the next" : "from " + edge,
                    before[i + 1] - before[i], after[i + 1] - after[i]});
  }
  return bars;
}

// The next of 1, 2 and 5 times a power of ten, so that grid lines fall on round numbers.
double grid_step(double highest) {
  const double rough = highest / 4;
  const double power = std::pow(10, std::floor(std::log10(rough)));
  for (const double factor : {1.0, 2.0, 5.0}) {
    if (rough <= power * factor) return power * factor;
  }
  return power * 10;
}

class Plot {
 public:
  Plot(double height, double highest, std::string (*format)(double)) : bottom_(height - 28), height_(height) {
    const double step = grid_step(highest);
    const int lines = static_cast<int>(std::ceil(highest / step));
    top_value_ = lines * step;
    for (int line = 0; line <= lines; ++line) {
      body += html(
          R"(<line class="grid" x1="{0}" x2="{1}" y1="{2:.1f}" y2="{2:.1f}"/><text x="{3}" y="{4:.1f}" text-anchor="end">{5}</text>)",
          kChartLeft, kChartRight, y(line * step), kChartLeft - 8, y(line * step) + 4, format(line * step));
    }
  }

  double y(double value) const { return bottom_ - (std::max(value, 0.0) / top_value_ * (bottom_ - kChartTop)); }
  void bar(const char* style, double x, double width, double value) {
    body += html(R"(<rect class="{}" x="{:.1f}" y="{:.1f}" width="{:.1f}" height="{:.1f}" rx="1.5"/>)", style, x,
                 y(value), width, bottom_ - y(value));
  }
  void label(double x, const std::string& text, const char* anchor) {
    body += html(R"(<text x="{:.1f}" y="{}" text-anchor="{}">{}</text>)", x, bottom_ + 19, anchor, text);
  }
  Html svg(const char* title) const {
    return html(R"(<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>)", kChartWidth, height_, title, body);
  }

  Html body;

 private:
  double bottom_;
  double height_;
  double top_value_ = 1;
};

}  // namespace

Html histogram_chart(const Histogram& current, const std::optional<Histogram>& previous, const Column& column) {
  const Histogram& before = previous ? *previous : current;
  const bool continuous =
      (column.type.is_number() || column.type.is_temporal()) && current.distinct_values() > 2 * kNamedBars;
  std::vector<Bar> bars = continuous ? binned_bars(current, before, column.type) : std::vector<Bar>{};
  const bool binned = !bars.empty();
  if (!binned) bars = named_bars(current, before, column);
  if (bars.empty()) return html(R"(<p class="quiet">The column has no values.</p>)");
  double highest = 1e-6;
  for (const Bar& bar : bars) highest = std::max({highest, bar.before, bar.after});

  Plot plot(300, highest, format_percent);
  const double slot = (kChartRight - kChartLeft) / static_cast<double>(bars.size());
  const double width = binned ? slot - 2 : std::min(slot * 0.7, 110.0);
  const size_t labels_every = binned ? (bars.size() + 5) / 6 : (bars.size() + kNamedBars - 1) / kNamedBars;
  for (size_t i = 0; i < bars.size(); ++i) {
    const Bar& bar = bars[i];
    const double middle = kChartLeft + ((static_cast<double>(i) + 0.5) * slot);
    plot.body += html("<g><title>{}: {}{}</title>", bar.description, format_percent(bar.after),
                      previous ? ", before " + format_percent(bar.before) : "");
    if (previous) plot.bar("before", middle - (width / 2), width, bar.before);
    const double inner = previous ? width * 0.6 : width;
    plot.bar("after", middle - (inner / 2), inner, bar.after);
    plot.body += html("</g>");
    if (i % labels_every != 0) continue;
    plot.label(binned ? middle - (slot / 2) : middle,
               shortened(bar.label, static_cast<size_t>(slot * static_cast<double>(labels_every) / 7)),
               binned ? "start" : "middle");
  }
  return plot.svg("Share of rows by value");
}

Html timeline_chart(const std::vector<Refresh>& refreshes, Instant now) {
  if (refreshes.empty()) return html(R"(<p class="quiet">No refresh yet.</p>)");
  double highest = 4;
  for (const Refresh& refresh : refreshes) highest = std::max(highest, static_cast<double>(refresh.changed_rows));
  const Instant start = refreshes.back().started_at;
  const double span = std::max(to_seconds(now - start), 1.0);
  Plot plot(190, highest, format_count);
  for (const Refresh& refresh : refreshes) {
    const double x =
        kChartLeft + 14 + (to_seconds(refresh.started_at - start) / span * (kChartRight - kChartLeft - 28));
    const auto changed = static_cast<double>(refresh.changed_rows);
    plot.body += html(
        R"(<g class="{0}"><title>{1}: {0}, after {2} changed rows</title><line class="stem" x1="{3:.1f}" x2="{3:.1f}" y1="{4:.1f}" y2="{5:.1f}"/>)"
        R"(<circle cx="{3:.1f}" cy="{5:.1f}" r="5"/></g>)",
        name_of(refresh.outcome), format_rfc3339(refresh.started_at), format_count(changed), x, plot.y(0),
        plot.y(changed));
  }
  plot.label(kChartLeft, time_ago(start, now), "start");
  plot.label(kChartRight, "now", "end");
  return plot.svg("Changed rows at each refresh");
}

Html trend_chart(const Trend& trend, Measure measure, const std::vector<ChartMark>& marks, Instant now) {
  if (trend.points.empty()) return html(R"(<p class="quiet">No call has been measured yet.</p>)");
  const bool is_work = measure == Measure::Work;
  const auto format = is_work ? format_count : format_millis;
  const auto per_call = [&](const Trend::Point& point) { return (is_work ? point.work : point.seconds) / point.calls; };
  const Instant start = trend.points.front().from;
  const double span = std::max(to_seconds(now - start), 1.0);
  const auto x = [&](Instant at) {
    return kChartLeft + 14 + (std::min(to_seconds(at - start) / span, 1.0) * (kChartRight - kChartLeft - 28));
  };
  Plot plot(190, std::max(per_call(std::ranges::max(trend.points, {}, per_call)), is_work ? 4 : 4e-4), format);
  Html line;
  Html dots;
  for (const Trend::Point& point : trend.points) {
    line += html("{0:.1f},{2:.1f} {1:.1f},{2:.1f} ", x(point.from), x(point.to), plot.y(per_call(point)));
    dots +=
        html(R"(<circle class="after" cx="{:.1f}" cy="{:.1f}" r="2.5"><title>{}: {}, over {} calls</title></circle>)",
             x(point.to), plot.y(per_call(point)), format_rfc3339(point.to), format(per_call(point)),
             format_count(point.calls));
  }
  plot.body += html(R"(<polyline points="{}"/>{})", line, dots);
  for (const ChartMark& mark : marks) {
    if (mark.at < start) continue;
    plot.body += html(
        R"(<g class="{0}"><title>{1}: {0} {2}</title><line class="mark" x1="{3:.1f}" x2="{3:.1f}" y1="{4}" y2="{5:.1f}"/>)"
        R"(<circle cx="{3:.1f}" cy="{4}" r="5"/></g>)",
        mark.kind, format_rfc3339(mark.at), mark.text, x(mark.at), kChartTop, plot.y(0));
  }
  plot.label(kChartLeft, time_ago(start, now), "start");
  plot.label(kChartRight, "now", "end");
  return plot.svg(is_work ? "Work per call" : "Time per call");
}

}  // namespace histkeeper
