#include "keeper/refresh/inspection.h"

#include <algorithm>

#include "keeper/install/adoption.h"
#include "keeper/install/figure_history.h"
#include "keeper/install/renames.h"
#include "keeper/plan/column_transitions.h"
#include "keeper/plan/transitions.h"
#include "keeper/refresh/own_analyze.h"
#include "stats/calendar.h"

namespace histkeeper {
namespace {

class Inspector {
 public:
  explicit Inspector(TableRecord& record)
      : record_(record), context_(record.context()), table_(record.table()), first_(!table_.was_inspected()) {}

  std::optional<Remark> run() {
    const bool is_doubted = table_.pending.inspection || table_.pending.outside_change;
    Findings findings{.was_empty = table_.rows == 0};
    record_.define(context_.server.catalog->describe(table_.name));
    on_described(table_, record_.info().rows);
    const Fingerprints fingerprints(record_);
    follow_renames(record_, fingerprints);
    before_ = record_.saved_columns();
    adopt_changes(fingerprints, settle_open_journal(fingerprints));
    find_unused();
    find_lacking(findings);
    findings.analysis = analysis();
    findings.overwritten = overwritten_;
    const std::string& derived = record_.info().derived_statistics;
    findings.underived = !derived.empty() && derived != table_.derived_statistics;
    log_.table_id = table_.id;
    log_.started_at = context_.clock.now();
    log_.changed_rows = table_.changes.since_refresh;
    log_.installed = std::ssize(renewed_);
    on_inspected(table_, findings, context_.policy, context_.clock.now());
    record_.commit(renewed_.empty() || first_ ? nullptr : &log_);
    if (is_doubted || std::ranges::any_of(context_.store.lasting_figures(table_.id), &Period::is_unread))
      note_outside_figures();
    return findings.analysis && !first_ ? std::optional(log_.reason) : std::nullopt;
  }

 private:
  // Returns the columns that are on trial.
  Strings settle_open_journal(const Fingerprints& fingerprints) {
    const Settlement settled = settle_journal(record_, fingerprints);
    for (const JournalEntry& entry : settled.done) {
      if (entry.purpose != Purpose::WithParent) continue;
      renewed_.push_back(entry.statistic.name);
      log_.origin = entry.origin;
      log_.reason = entry.reason;
    }
    return settled.on_trial;
  }

  void adopt_changes(const Fingerprints& fingerprints, const Strings& on_trial) {
    Adopter adopter(record_, fingerprints);
    for (const Column& column : record_.info().columns) {
      const auto adopted = contains(on_trial, column.name) ? std::nullopt : adopter.adopt(column);
      if (!adopted) continue;
      if (renewed_.empty()) first_made_ = adopted->made_at;
      renewed_.push_back(column.name);
      log_.origin = adopted->origin;
      if (adopted->reason) log_.reason = *adopted->reason;
      overwritten_ = overwritten_ || adopted->changes_our_distinct_count;
    }
    adopter.adopt_figures();
  }

  // A server that keeps histograms current rebuilds them after a recount, and nothing else announces that.
  void note_outside_figures() {
    constexpr Duration kLongestAutoUpdate = std::chrono::seconds(30);
    const auto updates_itself = [&](const Column& column) {
      return record_.current_version(column).value_or(Version{}).auto_update;
    };
    Instant awaited_until = renewed_.empty() ? table_.pending.auto_update_until : kNever;
    if (note_figures(record_, FigureChange::Outside) && !first_ && renewed_.empty() &&
        std::ranges::any_of(record_.info().columns, updates_itself))
      awaited_until = context_.clock.now() + kLongestAutoUpdate;
    on_outside_change_noted(table_, awaited_until);
  }

  const ColumnState* saved(const std::string& column) const {
    const auto found = before_.find(column);
    return found == before_.end() ? nullptr : &found->second;
  }

  // A command knows no statements, and so leaves such a column as the daemon has found it.
  bool still_awaits_use(const Column& column) {
    if (record_.custody(column).care != Care::Unused || !record_.is_refused(column) ||
        context_.policy.method == Method::Native)
      return false;
    const auto used = context_.used_columns(record_.info());
    return used ? !is_worth_own_analyze(record_, column, used) : !is_asked_for(record_, column);
  }

  void find_unused() {
    const bool follows_workload = context_.policy.columns == Policy::Columns::Used;
    const auto used = follows_workload ? context_.used_columns(record_.info()) : UsedColumns{};
    if (!used) return;
    for (const Column& column : record_.info().columns) {
      ColumnState& state = record_.state(column);
      if (still_awaits_use(column)) continue;
      std::optional<std::string> why = follows_workload ? std::nullopt : std::optional("");
      if (used->is_seen(column.name)) {
        why = used->reasons.at(column.name);
      } else if (used->is_blind) {
        why = "any column may be, as the guard is blind";
      } else if (!used->is_complete && state.custody.is_ours() && state.version != 0) {
        why = "a statement that the guard has not seen whole may use it";
      }
      if (why && state.custody.care == Care::Unused) on_column_resumed(table_);
      on_use_known(state, why);
    }
  }

  void find_lacking(Findings& findings) {
    for (const Column* column : record_.wanted()) {
      ++findings.wanted_columns;
      if (record_.state(*column).version != 0 || record_.custody(*column).care == Care::Declined) continue;
      findings.lacking.push_back(column->name);
      const ColumnState* earlier = saved(column->name);
      if (earlier == nullptr || earlier->version > 0 || earlier->custody.care == Care::Unused || earlier->skipped)
        findings.newly_lacking.push_back(column->name);
    }
    if (findings.lacking.empty() || context_.policy.refresh) return;
    findings.never_built = !context_.server.statistics->traits().expects_statistics &&
                           context_.policy.columns != Policy::Columns::Listed &&
                           std::ranges::none_of(context_.store.versions(table_.id), [&](const Version& version) {
                             return contains(findings.lacking, version.column);
                           });
  }

  std::optional<Findings::Analysis> analysis() {
    // A server that analyzes by itself takes whole tables, though some columns may come out as they were.
    const bool whole =
        context_.server.statistics->traits().analyzes_by_itself ||
        std::ranges::all_of(record_.wanted(), [&](const Column* column) { return contains(renewed_, column->name); });
    if (renewed_.empty() || !whole) return std::nullopt;
    const auto made = datetime_micros(first_made_);
    return Findings::Analysis{record_.info().rows, context_.server.counters->changes_since_analyze(record_.info()),
                              made > 0 ? std::optional(Instant(Duration(static_cast<int64_t>(*made)))) : std::nullopt};
  }

  TableRecord& record_;
  const JobContext& context_;
  TableState& table_;
  bool first_;
  bool overwritten_ = false;
  std::map<std::string, ColumnState> before_;
  Strings renewed_;         // other than by a refresh of this table
  std::string first_made_;  // when the first of those was
  Refresh log_{.reason = kOthersAnalyze, .origin = Origin::Found, .outcome = RefreshOutcome::Installed};
};

}  // namespace

std::optional<Remark> inspect_table(TableRecord& record) { return Inspector(record).run(); }

}  // namespace histkeeper
