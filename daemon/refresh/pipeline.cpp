#include "daemon/refresh/pipeline.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "daemon/install/installer.h"
#include "daemon/plan/cause.h"
#include "daemon/plan/transitions.h"
#include "daemon/refresh/check.h"
#include "daemon/refresh/confirmation.h"
#include "daemon/refresh/proposal.h"

namespace histkeeper {
namespace {

// InnoDB recounts when a tenth of a table has changed, but forgets those changes at each new histogram.
constexpr double kRecountShare = 0.05;

// Beyond the error of InnoDB's own count.
constexpr double kRowCountError = 1.25;

// This many times `stale_after`, so that autovacuum comes first.
constexpr double kOverdue = 1.5;

class Pipeline {
 public:
  Pipeline(TableRecord& record, const RefreshRequest& request)
      : record_(record),
        context_(record.context()),
        statistics_(*context_.server.statistics),
        table_(record.table()),
        request_(request),
        columns_(record.wanted()),
        installer_(record, Purpose::Refresh, Origin::Sample, describe(request.cause), request.cause),
        log_(installer_.log()) {}

  RefreshResult run() {
    const auto work = [&] {
      if (is_drained()) return;
      renew_histograms();
      keep_row_count();
      on_working_state(table_);
    };
    installer_.run(columns_.size(), work,
                   [&](RefreshOutcome outcome) { on_refreshed(table_, outcome, log_.duration, context_.clock.now()); });
    auto flush_failure = installer_.flush();
    if (!flush_failure) flush_failure = confirm_histograms(record_);
    return {log_, flush_failure};
  }

 private:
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

  void renew_histograms() {
    const std::string& derived = record_.info().derived_statistics;
    const bool whole = !derived.empty() && (derived != table_.derived_statistics || is_overdue() || needs_all());
    Obstacle obstacle = reason_for_native(record_);
    if (whole) analyze(columns_, true);
    try {
      if (!obstacle) load_from_sample(whole);
    } catch (const NotSampleable& error) {
      obstacle = error.what();
    }
    if (obstacle) {
      log_.origin = Origin::Native;
      context_.store.keep_sample(table_.id, "", context_.clock.now());
      const Columns chosen = whole ? columns_ : columns_to_analyze();
      log_.detail = (chosen.empty() ? "a sample shows no drift; " : "") + ("native, as " + *obstacle);
      if (!whole) analyze(chosen, false);
    }
    if (whole || is_overdue()) on_analyzed_whole(table_, derived);
  }

  void load_from_sample(bool analyzed) {
    Proposal proposal = propose_changes(record_, request_, log_, std::bind_front(&Installer::for_column, &installer_));
    installer_.install(proposal.changes);
    Columns& left = proposal.left_to_analyze;
    std::erase_if(left, [&](const Column* column) {
      return analyzed || !(needs_all() || is_overdue() || needs_analyze(*column));
    });
    if (analyzed) log_.detail += "; ANALYZE for the statistics of expressions and of several columns";
    if (!left.empty())
      log_.detail += "; ANALYZE for " + join(left, ", ", [](const Column* column) { return column->name; });
    analyze(left, false);
  }

  // Whether nothing is known of which columns have changed.
  bool needs_all() const {
    constexpr std::array kTargeted{CauseKind::Drift,   CauseKind::Changes,   CauseKind::Age,
                                   CauseKind::Missing, CauseKind::Underived, CauseKind::Overwritten};
    return request_.force || std::ranges::count(kTargeted, request_.cause.kind) == 0;
  }

  bool needs_analyze(const Column& column) const {
    return record_.state(column).version == 0 || record_.state(column).drifted;
  }

  // What no sample can verify is the business of the server's own analyze, unless that has missed its turn.
  bool is_overdue() const {
    const double threshold = context_.policy.stale_after(table_.rows);
    return statistics_.traits().self_analyzing &&
           (request_.cause.kind == CauseKind::Age ||
            static_cast<double>(table_.changes.total - table_.changes.total_at_recount) >= kOverdue * threshold);
  }

  Columns columns_to_analyze() {
    if (!statistics_.traits().self_analyzing || needs_all()) return columns_;
    try {
      if (is_overdue() || request_.cause.kind == CauseKind::Changes) verify_by_sample(record_, request_.seed);
    } catch (const NotSampleable&) {
      return columns_;
    }
    Columns chosen = columns_;
    std::erase_if(chosen, [&](const Column* column) {
      return !needs_analyze(*column) && (!column->left_to_analyze || !is_overdue());
    });
    // Any one column renews the row count.
    if (chosen.empty() && statistics_.has_stale_row_count(record_.info(), record_.load_options()))
      chosen = {columns_.front()};
    return chosen;
  }

  void analyze(const Columns& columns, bool whole_table) {
    if (columns.empty()) return;
    for (const TableName& other : statistics_.analyzed_along(record_.info())) request_.before_analyzing_along(other);
    installer_.analyze(columns, whole_table);
  }

  void keep_row_count() {
    if (statistics_.has_stale_index_statistics(record_.info(), record_.load_options())) {
      context_.server.role->require_writable();
      recount_rows(record_);
    }
    const bool native = log_.origin == Origin::Native;
    if (!native && log_.installed == 0) installer_.store_row_count();
    if (log_.installed == 0 || !statistics_.needs_recount(record_.info())) return;
    const auto is_off = [&] {
      const auto [fewer, more] = std::minmax({statistics_.row_count(record_.info()), table_.rows});
      return more > fewer * kRowCountError;
    };
    const bool changed_enough =
        static_cast<double>(table_.changes.total - table_.changes.total_at_recount) >= kRecountShare * table_.rows;
    if (!native && !changed_enough && (log_.origin == Origin::Incremental || !is_off())) return;
    recount_rows(record_);
    if (native) on_rows_counted(table_, std::max(record_.info().rows, std::min(table_.rows, 1.0)));
  }

  TableRecord& record_;
  const JobContext& context_;
  Statistics& statistics_;
  TableState& table_;
  const RefreshRequest& request_;
  Columns columns_;
  Installer installer_;
  Refresh& log_;
};

}  // namespace

RefreshResult refresh_table(TableRecord& record, const RefreshRequest& request) {
  return Pipeline(record, request).run();
}

}  // namespace histkeeper
