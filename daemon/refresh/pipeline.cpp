// The refresh pipeline: sample, build, install, record.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "daemon/jobs.h"
#include "daemon/refresh/full_sample.h"
#include "daemon/refresh/sample_keeper.h"
#include "stats/build/builder.h"
#include "stats/compare/drift.h"

namespace histkeeper {
namespace {

// Distinct counts are too rough for a smaller change to mean anything.
constexpr double kDistinctChange = 1.5;
// The optimizer's floor: a rarer value is estimated alike whether it is listed or not.
constexpr double kListedShare = 0.001;

// InnoDB recounts when a tenth of a table has changed, but forgets those changes at each new histogram.
constexpr double kRecountShare = 0.05;
// Beyond the error of InnoDB's own count.
constexpr double kRowCountError = 1.25;

ServerError redefinition() { return {ServerError::Kind::Busy, "the table's columns changed during the refresh"}; }

bool lists_new_value(const Histogram& built, const Histogram& installed) {
  if (!built.singleton || !installed.singleton) return false;
  const Strings known = installed.bounds();
  for (size_t i = 0; i < built.buckets.size(); ++i) {
    if ((built.sampling_rate == 1 || built.frequency(i) >= kListedShare) && !contains(known, built.buckets[i].lower))
      return true;
  }
  return false;
}

class Refresher {
 public:
  Refresher(Ledger& ledger, const RefreshRequest& request)
      : ledger_(ledger),
        context_(ledger.context()),
        server_(context_.server),
        table_(ledger.table()),
        request_(request),
        columns_(ledger.wanted()),
        record_{.table_id = table_.id,
                .started_at = context_.clock(),
                .reason = request.reason,
                .method = "sample",
                .outcome = "running",
                .changed_rows = table_.changed} {}

  Refresh run() {
    // Written first, so that a crash from here on is noticed and made good.
    const bool needed_flush = std::exchange(table_.needs_flush, server_.needs_flush());
    ledger_.commit(&record_);
    try {
      build_and_install();
      ledger_.update_marks();
      keep_row_count();
    } catch (const StoreError&) {
      throw;
    } catch (const Error& error) {
      const ServerError::Kind kind = kind_of(error);
      record_.outcome = "failed";
      if (kind == ServerError::Kind::Busy) record_.outcome = "deferred";
      if (kind == ServerError::Kind::Stopped) record_.outcome = "interrupted";
      record_.detail = error.what();
      table_.needs_look = true;
      if (table_.due_reason.empty()) table_.due_reason = request_.reason;
      finish(needed_flush);
      throw;
    }
    ledger_.mark_fresh();
    table_.cost = stopwatch_.elapsed();
    record_.outcome = record_.installed > 0 ? "installed" : "verified";
    if (!errors_.empty()) {
      record_.outcome = errors_.size() == columns_.size() ? "failed" : "partial";
      // The error alone, since redaction goes by the column that a text starts with.
      record_.detail =
          errors_.front() + (errors_.size() > 1 ? fmt::format(" (and {} more columns)", errors_.size() - 1) : "");
      table_.due_reason = "the last refresh failed for some columns";
    }
    finish(needed_flush);
    return record_;
  }

 private:
  struct Built {
    const Column* column;
    InstalledHistogram histogram;
  };

  void finish(bool needed_flush) {
    table_.needs_flush = needed_flush || (touched_server_ && server_.needs_flush());
    record_.duration = stopwatch_.elapsed();
    ledger_.commit(&record_);
  }

  void build_and_install() {
    std::string obstacle =
        context_.policy.method == Method::Native ? "the policy asks for it" : server_.sampling_obstacle();
    if (obstacle.empty()) {
      try {
        install(build(draw_sample()));
        return;
      } catch (const NotSampleable& error) {
        obstacle = error.what();
      }
    }
    record_.method = "native";
    table_.appending = false;
    record_.detail = "native, as " + obstacle;
    context_.store.keep_sample(table_.id, "", context_.clock());
    analyze();
  }

  void keep_row_count() {
    if (record_.installed == 0 || !server_.needs_recount(ledger_.info())) return;
    const bool native = record_.method == "native";
    const auto is_off = [&] {
      const auto [fewer, more] = std::minmax({server_.row_count(table_.name), table_.rows});
      return more > fewer * kRowCountError;
    };
    if (!native &&
        static_cast<double>(table_.total_changed - table_.changed_at_recount) < kRecountShare * table_.rows &&
        (record_.method == "incremental" || !is_off()))
      return;
    ledger_.recount();
    if (native) table_.rows = std::max(ledger_.info().rows, std::min(table_.rows, 1.0));
  }

  SampleBuffer draw_sample() {
    SampleKeeper keeper(ledger_, request_.seed);
    std::optional<KeptSample> kept = request_.force ? std::nullopt : keeper.extended();
    record_.sampled_rows = keeper.rows_read();
    if (kept) {
      record_.method = "incremental";
    } else {
      kept = keeper.start_from(draw_full_sample(ledger_, keeper.full_request()));
      record_.sampled_rows += static_cast<int64_t>(kept->sample.layout().sampled_rows());
    }
    table_.appending = kept->turnover > 0 && kept->explains_last_changes;
    keeper.keep(*kept);
    record_.detail = kept->sample.plan;
    table_.rows = std::round(kept->sample.table_rows);
    return std::move(kept->sample);
  }

  // Runs a step for one column. Only what concerns the whole table or the connection gets through.
  void for_column(const Column& column, const std::function<void()>& step) {
    try {
      ledger_.state(column).error.clear();
      step();
    } catch (const StoreError&) {
      throw;
    } catch (const Error& error) {
      if (kind_of(error) != ServerError::Kind::Statement) throw;
      ledger_.state(column).error = error.what();
      errors_.push_back(column.name + ": " + error.what());
    }
  }

  std::vector<Built> build(const SampleBuffer& sample) {
    const SampleLayout layout = sample.layout();
    std::vector<Built> changed;
    table_.moving = false;
    for (size_t i = 0; i < columns_.size(); ++i) {
      const Column& column = *columns_[i];
      for_column(column, [&] {
        const Cells cells = sample.column(i);
        const std::optional<Histogram> installed = ledger_.current(column);
        if (cells.empty() && !installed && !request_.force) return;
        const Ranker ranker = server_.ranker(column);
        Histogram histogram =
            build_histogram(layout, cells, column.type, ranker,
                            {.buckets = context_.policy.buckets,
                             .timestamp = format_timestamp(context_.clock()),
                             .extremes = layout.is_whole_table() ? Strings{} : server_.extremes(ledger_.info(), column),
                             .previous = installed ? &*installed : nullptr});
        if (!request_.force && installed && !ledger_.is_foreign(column) && !reshaped(histogram, *installed)) {
          // Two samples are compared, so both have noise.
          const auto drift = find_drift(*installed, layout, cells, column.type, ranker,
                                        {.false_alarm_rate = 0.01 / static_cast<double>(columns_.size()),
                                         .least_ratio = 1.05,
                                         .histogram_noise = 1});
          if (!drift && !lists_new_value(histogram, *installed) && !table_.due_reason.starts_with(column.name + ": "))
            return;
          table_.moving = table_.moving || (drift && !drift->at_edge);
        }
        changed.push_back({&column, {std::move(histogram)}});
      });
    }
    return changed;
  }

  static bool reshaped(const Histogram& built, const Histogram& installed) {
    const auto [fewer, more] = std::minmax({built.distinct_values(), installed.distinct_values()});
    return built.buckets_specified != installed.buckets_specified || more > fewer * kDistinctChange;
  }

  Columns redefined_columns() {
    const TableInfo now{.columns = server_.columns_now(table_.name)};
    Columns redefined = columns_;
    std::erase_if(redefined, [&](const Column* column) {
      return now.find(column->name) != nullptr && now.find(column->name)->signature() == column->signature();
    });
    return redefined;
  }

  void note_auto_update(const Column& column) {
    const auto version = context_.store.version(table_.id, column.name, ledger_.state(column).version);
    if (version && version->reason.ends_with("(AUTO UPDATE)"))
      record_.detail += "; replaced the AUTO UPDATE histogram of " + column.name + ", which switches that off";
  }

  void install(const std::vector<Built>& changed) {
    if (changed.empty()) return;

    server_.require_writable();
    if (!redefined_columns().empty()) throw redefinition();
    for (const Built& built : changed) {
      for_column(*built.column, [&] {
        touched_server_ = true;
        server_.load(ledger_.info(), *built.column, built.histogram, ledger_.load_options());
        note_auto_update(*built.column);
        ledger_.record(*built.column, built.histogram, record_.method, request_.reason);
        ++record_.installed;
      });
    }
    // No lock spans the check and the load, so an ALTER that slipped in between is undone here.
    const Columns redefined = redefined_columns();
    for (const Column* column : redefined) server_.unload(ledger_.info(), *column, ledger_.load_options());
    if (!redefined.empty()) throw redefinition();
  }

  void analyze() {
    server_.require_writable();
    touched_server_ = true;
    const auto refused = server_.analyze(ledger_.info(), columns_, ledger_.load_options());
    const TableInfo analyzed = server_.describe(table_.name);
    if (analyzed.signature() != ledger_.info().signature()) throw redefinition();
    table_.rows = analyzed.rows;
    for (const Column* column : columns_) {
      for_column(*column, [&] {
        if (refused.contains(column->name)) throw Error(refused.at(column->name));
        const auto histogram = server_.read_histogram(analyzed, *column);
        if (!histogram) return;  // an empty table has none
        note_auto_update(*column);
        ledger_.record(*column, *histogram, record_.method, request_.reason);
        ++record_.installed;
      });
    }
  }

  Ledger& ledger_;
  const JobContext& context_;
  Server& server_;
  TableState& table_;
  const RefreshRequest& request_;
  Columns columns_;
  Refresh record_;
  Stopwatch stopwatch_;
  Strings errors_;
  bool touched_server_ = false;
};

}  // namespace

Refresh refresh_table(Ledger& ledger, const RefreshRequest& request) { return Refresher(ledger, request).run(); }

}  // namespace histkeeper
