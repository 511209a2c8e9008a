#include "keeper/refresh/pipeline.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "keeper/install/flush.h"
#include "keeper/install/installer.h"
#include "keeper/plan/cause.h"
#include "keeper/plan/transitions.h"
#include "keeper/refresh/check.h"
#include "keeper/refresh/confirmation.h"
#include "keeper/refresh/costs.h"
#include "keeper/refresh/own_analyze.h"
#include "keeper/refresh/proposal.h"

namespace histkeeper {
namespace {

// Lends its steps to the engine's way of renewing a table.
class Pipeline : public RenewalJob {
 public:
  Pipeline(TableRecord& record, const RefreshRequest& request)
      : record_(record),
        context_(record.context()),
        table_(record.table()),
        request_(request),
        columns_(record.wanted()),
        installer_(record, Purpose::Refresh, Origin::Sample, describe(request.cause), request.cause),
        log_(installer_.log()) {}

  RefreshResult run() {
    const auto work = [&] {
      if (is_drained()) return;
      require_way_back(context_, table_.name);
      renew();
      if (obstacle_) explain("native, as " + *obstacle_);
      // A refresh for any other cause follows a check, or is soon followed by one, which verifies the counts.
      if (obstacle_ && (need() == Need::Everything || request_.cause.kind == CauseKind::Missing))
        verify_distinct_counts(record_, request_.seed);
      on_working_state(table_);
    };
    installer_.run(columns_.size(), work,
                   [&](RefreshOutcome outcome) { on_refreshed(table_, outcome, log_.duration, context_.clock.now()); });
    auto flush_failure = installer_.flush();
    if (!flush_failure) flush_failure = confirm_histograms(record_);
    return {log_, flush_failure, obstacle_ ? obstacle_ : why_scanned_};
  }

  const TableInfo& table() const override { return record_.info(); }
  const Columns& columns() const override { return columns_; }
  RowCounts& row_counts() override { return *context_.server.row_counts; }

  Facts facts() const override {
    return {.need = need(),
            .rows = table_.rows,
            .changes_since_recount = table_.changes.since_recount(),
            .stale_after = context_.policy.stale_after(table_.rows),
            .derived_are_missing = record_.info().derived_statistics != table_.derived_statistics,
            .installed = log_.installed};
  }

  bool is_outdated(const Column& column) const override {
    return record_.state(column).version == 0 || record_.state(column).assessment.drifted;
  }

  std::optional<Sampled> load_from_sample() override {
    obstacle_ = reason_for_native(record_);
    try {
      if (!obstacle_) {
        Proposal proposal = propose_changes(
            record_, request_, log_,
            {std::bind_front(&Installer::for_column, &installer_), [&] { return installer_.recount(); }});
        why_scanned_ = proposal.why_scanned;
        if (proposal.has_read_all_rows) analyze_if_cheaper(proposal.changes);
        for (Change& change : proposal.changes) change.if_refused = Change::IfRefused::Report;
        for (const auto& [column, why] : installer_.install(std::move(proposal.changes)))
          proposal.left_to_analyze.push_back(&record_.info().column(column));
        return Sampled{proposal.left_to_analyze, log_.origin == Origin::Incremental};
      }
    } catch (const NotSampleable& error) {
      obstacle_ = error.what();
    }
    log_.origin = Origin::Native;
    context_.store.keep_sample(table_.id, {}, context_.clock.now());
    return std::nullopt;
  }

  bool find_drift() override {
    try {
      verify_by_sample(record_, request_.seed);
      return true;
    } catch (const NotSampleable&) {
      return false;
    }
  }

  bool have_derived_drifted() override {
    if (request_.cause.kind == CauseKind::Underived) return true;
    const Cause drift = find_derived_drift(record_, request_.seed);
    if (drift) explain(drift.detail.text());
    return static_cast<bool>(drift);
  }

  void analyze(const Columns& columns) override {
    const Columns chosen = choose_for_own_analyze(record_, columns);
    run_analyze(chosen, false);
    if (!obstacle_ && !chosen.empty() && record_.is_refused(*chosen.front()))
      explain("the server's own ANALYZE for " + join(chosen, ", ", [](const Column* column) { return column->name; }) +
              ", because the server cannot load such a histogram");
  }

  void analyze_whole_table() override {
    run_analyze(columns_, true);
    if (context_.server.derived)
      on_derived_tested(table_, context_.server.derived->test(record_.info(), request_.seed).sure_error());
  }

  void store_row_count() override {
    if (installer_.store_row_count(table_.rows) && log_.installed == 0) explain("corrected the stored row count");
  }

  void recount() override {
    // That would undo a correction, so it is left to the review of the indexes, which renews that at once.
    if (table_.indexes.upkeep == IndexUpkeep::Perishable) return;
    // Without a sample, the server's count is the best that there is.
    if (installer_.recount() && obstacle_)
      on_rows_counted(table_, std::max(record_.info().rows, std::min(table_.rows, 1.0)));
  }

  void on_caught_up() override { on_analyzed_whole(table_, record_.info().derived_statistics); }
  void explain(const std::string& detail) override { installer_.explain(detail); }

 private:
  // Takes the new histograms out of `changes` if the server's own ANALYZE has made them instead.
  void analyze_if_cheaper(std::vector<Change>& changes) {
    Columns columns;
    for (const Change& change : changes) {
      if (change.histogram && !record_.is_refused(*change.column)) columns.push_back(change.column);
    }
    if (!prefers_analyze_to_loads(record_, columns.size())) return;
    explain(fmt::format("the server's own ANALYZE for {} columns, because loading them one by one would cost far more",
                        columns.size()));
    installer_.analyze(columns, {.replaces_loads = true});
    std::erase_if(changes, [&](const Change& change) { return std::ranges::count(columns, change.column) > 0; });
  }

  // Whoever held the table the last time probably still does, and no sample is drawn in vain then.
  void renew() {
    const auto name_holder = [&] {
      if (const Obstacle holder = context_.server.statistics->holder(table_.name))
        throw ServerError(ServerError::Kind::Busy, *holder);
    };
    if (table_.failure.deferrals > 0) name_holder();
    try {
      context_.server.renew(*this);
    } catch (const ServerError& error) {
      if (error.kind() == ServerError::Kind::Busy) name_holder();
      throw;
    }
  }

  bool is_drained() {
    const double most = drained_rows(table_, context_.clock.now());
    const bool may_be = request_.cause.kind == CauseKind::Replaced ||
                        table_.rows - static_cast<double>(table_.changes.since_refresh) <= most;
    if (request_.force || most < 0 || !may_be || request_.cause.kind == CauseKind::Missing) return false;
    const double rows = context_.server.sampler->count_rows(table_.name, most + 1);
    if (rows > most) return false;
    on_drained(table_, rows, context_.clock.now());
    log_.detail = fmt::format("drained to {} rows; it keeps the statistics of its working state", format_count(rows));
    return true;
  }

  Need need() const {
    switch (request_.force ? CauseKind::Forced : request_.cause.kind) {
      case CauseKind::Changes:
        return Need::Changes;
      case CauseKind::Age:
        return Need::Age;
      case CauseKind::Drift:
      case CauseKind::Missing:
      case CauseKind::Underived:
      case CauseKind::Overwritten:
        return Need::Columns;
      default:
        return Need::Everything;
    }
  }

  void run_analyze(const Columns& columns, bool whole_table) {
    if (columns.empty()) return;
    for (const TableName& other : context_.server.statistics->analyzed_along(record_.info()))
      request_.before_analyzing_along(other);
    installer_.analyze(columns, {.whole_table = whole_table});
  }

  TableRecord& record_;
  const JobContext& context_;
  TableState& table_;
  const RefreshRequest& request_;
  Columns columns_;
  Installer installer_;
  Refresh& log_;
  Obstacle why_scanned_;
  Obstacle obstacle_;  // why no sample could be loaded
};

}  // namespace

RefreshResult refresh_table(TableRecord& record, const RefreshRequest& request) {
  return Pipeline(record, request).run();
}

}  // namespace histkeeper
