#include "daemon/refresh/inspection.h"

#include <algorithm>

#include "daemon/attempt.h"
#include "daemon/install/journal.h"
#include "daemon/plan/transitions.h"
#include "stats/calendar.h"
#include "stats/compare/worth.h"

namespace histkeeper {
namespace {

constexpr const char* kOthersAnalyze = "an ANALYZE by the server or a person";

class Inspector {
 public:
  explicit Inspector(TableRecord& record)
      : record_(record),
        context_(record.context()),
        table_(record.table()),
        first_(!table_.was_inspected()),
        before_(record.saved_columns()) {}

  std::optional<Remark> run() {
    Findings findings{.was_empty = table_.rows == 0};
    record_.define(context_.server.catalog->describe(table_.name));
    on_described(table_, record_.info().rows);
    const auto fingerprints = context_.server.statistics->fingerprints(record_.info());
    settle_open_journal(fingerprints);
    for (const Column& column : record_.info().columns) {
      const std::string fingerprint =
          fingerprints.contains(column.name) && !column.skipped ? fingerprints.at(column.name) : "";
      if (fingerprint != record_.state(column).server_fingerprint) adopt(column, fingerprint);
    }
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
    return findings.analysis && !first_ ? std::optional(log_.reason) : std::nullopt;
  }

 private:
  void settle_open_journal(const std::map<std::string, std::string>& fingerprints) {
    const std::vector<JournalEntry> entries = context_.store.journal(table_.id);
    if (entries.empty()) return;
    for (const JournalEntry& entry : settle_journal(record_, entries, {}, fingerprints).done) {
      if (entry.purpose != Purpose::WithParent) continue;
      renewed_.push_back(entry.column);
      log_.origin = entry.origin;
      log_.reason = entry.reason;
    }
  }

  void adopt(const Column& column, const std::string& fingerprint) {
    const auto replaced = record_.current_version(column);
    const auto ours = replaced && replaced->is_sampled() && context_.server.statistics->traits().self_analyzing
                          ? record_.current(column)
                          : std::nullopt;
    ColumnState& state = record_.state(column);
    state.version = 0;
    state.verdict.clear();
    state.measured_error = 0;
    state.unconfirmed = state.unwatched = state.held = false;
    state.server_fingerprint = fingerprint;
    // A replica receives the histogram, but not the flush.
    if (context_.read_only && context_.server.statistics->traits().needs_flush) on_flush_owed(table_);
    if (fingerprint.empty()) return;
    const auto failure = attempt([&] {
      const auto found = context_.server.statistics->read(record_.info(), column);
      if (!found) return;
      Version version{.origin = Origin::Found,
                      .reason = first_ ? "the server had it before histkeeper came" : kOthersAnalyze,
                      .original = first_,
                      .auto_update = found->auto_update};
      if (ours) log_.reason = version.reason = "autovacuum or a person has replaced what histkeeper had loaded";
      overwritten_ = overwritten_ || (ours && has_other_distinct_count(*ours, found->histogram));
      if (found->auto_update) version.reason += " (AUTO UPDATE)";
      const VersionBody body = to_body(*found, context_.clock.now());
      inherit(column, version);
      record_.add_version(column, version, body);
      if (renewed_.empty()) first_made_ = found->histogram.last_updated;
      renewed_.push_back(column.name);
    });
    if (failure && failure->kind() != ServerError::Kind::Statement) throw ServerError(*failure);
    if (failure) state.error = std::string("the server's histogram is unreadable: ") + failure->what();
  }

  // A histogram follows its table or column to a new name. If it was ours, so does what an uninstall has to put back.
  void inherit(const Column& column, Version& version) {
    if (saved(column.name) != nullptr) return;
    Store& store = context_.store;
    ColumnState& state = record_.state(column);
    std::vector<ColumnState> candidates = store.columns_of_gone_tables(table_.server, column.name);
    std::ranges::copy_if(before_, std::back_inserter(candidates), [&](const ColumnState& earlier) {
      return earlier.server_fingerprint == state.server_fingerprint && record_.info().find(earlier.name) == nullptr;
    });

    for (const ColumnState& earlier : candidates) {
      const auto ours = store.version(earlier.table_id, earlier.name, earlier.version);
      if (!earlier.touched || !ours || ours->origin == Origin::Found || !is_installed(column, earlier)) continue;
      for (const Version& original : store.versions(earlier.table_id)) {
        if (original.column != earlier.name || !original.original || original.signature != column.signature()) continue;
        record_.add_version(
            column, original,
            store.version_body(earlier.table_id, earlier.name, original.version).value_or(VersionBody{}));
      }
      version = {.origin = ours->origin, .reason = "it came along with a rename"};
      state.touched = true;
      return;
    }
  }

  // A rename may give a histogram a new fingerprint.
  bool is_installed(const Column& column, const ColumnState& earlier) {
    if (earlier.server_fingerprint == record_.state(column).server_fingerprint) return true;
    const auto body = context_.store.version_body(earlier.table_id, earlier.name, earlier.version);
    return body && earlier.signature == column.signature() &&
           context_.server.statistics->holds(record_.info(), column, from_body(*body), record_.load_options());
  }

  const ColumnState* saved(const std::string& column) const {
    const auto found = std::ranges::find(before_, column, &ColumnState::name);
    return found == before_.end() ? nullptr : &*found;
  }

  void find_unused() {
    const auto used = context_.policy.columns == Policy::Columns::Used ? context_.used_columns(record_.info())
                                                                       : record_.info().column_names();
    if (!used) return;
    for (const Column& column : record_.info().columns) {
      const bool was_unused = std::exchange(record_.state(column).unused, !contains(*used, column.name));
      if (was_unused && !record_.state(column).unused) on_column_resumed(table_);
    }
  }

  void find_lacking(Findings& findings) {
    for (const Column* column : record_.wanted()) {
      ++findings.wanted_columns;
      // A verdict says that it is better off without one.
      if (record_.state(*column).version != 0 || !record_.state(*column).verdict.empty()) continue;
      findings.lacking.push_back(column->name);
      const ColumnState* earlier = saved(column->name);
      if (earlier == nullptr || earlier->version > 0 || earlier->unused || earlier->skipped)
        findings.newly_lacking.push_back(column->name);
    }
  }

  std::optional<Findings::Analysis> analysis() {
    // A server that analyzes by itself takes whole tables, though some columns may come out as they were.
    const bool whole =
        context_.server.statistics->traits().self_analyzing ||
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
  std::vector<ColumnState> before_;
  Strings renewed_;         // other than by a refresh of this table
  std::string first_made_;  // when the first of those was
  Refresh log_{.reason = kOthersAnalyze, .origin = Origin::Found, .outcome = RefreshOutcome::Installed};
};

}  // namespace

std::optional<Remark> inspect_table(TableRecord& record) { return Inspector(record).run(); }

void expect_analyze_with_parent(TableRecord& partition, const TableName& parent) {
  std::vector<JournalEntry> entries;
  for (const Column& column : partition.info().columns) {
    if (column.skipped) continue;
    JournalEntry& entry = entries.emplace_back(journal_entry(partition, column));
    entry.operation = Operation::Analyze;
    entry.purpose = Purpose::WithParent;
    entry.origin = Origin::Native;
    entry.reason = "analyzed with its parent " + parent.text();
  }
  on_record_doubted(partition.table());
  open_journal(partition, entries, nullptr);
}

}  // namespace histkeeper
