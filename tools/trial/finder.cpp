#include "tools/trial/finder.h"

#include <fmt/format.h>
#include <algorithm>
#include <cmath>

#include "keeper/plan/column_transitions.h"
#include "keeper/plan/custody_text.h"
#include "keeper/record/attempt.h"
#include "keeper/refresh/proposal.h"

namespace histkeeper {
namespace {

using CandidateKind = TrialCandidate::Kind;

bool may_use_index(const StatementNames& names, const TableName& table, const Index& index) {
  // An index may start with an expression, of which no name shows.
  return !index.columns.empty() &&
         (index.columns.front().empty() ? names.may_name(table)
                                        : names.use_of(table, index.columns.front()) != Use::None);
}

}  // namespace

bool CandidateFinder::is_used(const TableName& table, const std::string& column) const {
  return std::ranges::any_of(
      queries_, [&](const WorkloadQuery* query) { return query->names.use_of(table, column) != Use::None; });
}

bool CandidateFinder::is_tested_for_null(const std::string& column) const {
  return std::ranges::any_of(queries_, [&](const WorkloadQuery* query) {
    const Lexemes words = without_comments(lex(query->runnable.text.sql, server().workload->dialect()));
    const Strings test = {lower(column), "is", "null"};
    return !std::ranges::search(words, test, {}, &Lexeme::lowered).empty();
  });
}

Obstacle CandidateFinder::obstacle_for(const TableRecord& record) const {
  if (record.context().halt) return record.context().halt;
  if (record.context().read_only) return "the server is read-only";
  if (record.table().pinned) return "the table is pinned";
  const TableName& name = record.table().name;
  for (const Right& right : server().setup->readiness({.watched = {name}, .refreshed = {name}}).rights) {
    if (right.loads_histograms && !right.granted)
      return fmt::format("this account cannot {}; see `histkeeper check`", right.purpose);
  }
  return std::nullopt;
}

void CandidateFinder::survey(const std::vector<const WorkloadQuery*>& queries) {
  queries_ = queries;
  // Sampling may need a second connection.
  server().runner->disconnect();
  for (const TableName& name : tables_of(session_, queries_)) {
    audience_.show_progress("sampling " + name.text());
    const auto failure = attempt([&] { session_.work_on(name, [&](TableRecord& record) { survey_table(record); }); });
    if (failure && failure->kind() != ServerError::Kind::Denied) throw ServerError(*failure);
    if (failure) add_unseen(name, std::string(failure->what()) + "; see `histkeeper check`");
  }
}

void CandidateFinder::survey_table(TableRecord& inspected) {
  // Nothing that is noted from here on is to be saved.
  TableState scratch = inspected.table();
  TableRecord record(inspected.context(), scratch);
  record.define(inspected.info());
  Table& table = tables_[inspected.table().name] = {.info = std::make_shared<const TableInfo>(record.info()),
                                                    .obstacle = obstacle_for(record)};
  table.with_histogram.emplace();
  for (const Column& column : record.info().columns) {
    ColumnState& state = record.state(column);
    if (!state.server_fingerprint.empty()) table.with_histogram->insert(column.name);
    if (state.custody.care == Care::HeldBack) {
      table.held.insert(column.name);
      take_step(state.custody, CareStep::Release);
    }
    on_use_known(state,
                 is_used(table.info->name, column.name) ? std::optional("a query of the trial uses it") : std::nullopt);
  }
  for (const auto& [id, custody] : record.states().custodies()) {
    if (custody->is_pinned() || custody->care == Care::UnderTest) table.out_of_reach.insert(id);
  }
  add_histograms(record, table);
  add_withdrawals(record, table);
  if (server().indexes) measure_indexes(record, table);
}

// Notes a table that this account may read, but whose statistics it may not.
void CandidateFinder::add_unseen(const TableName& name, const std::string& why) {
  std::erase_if(candidates_, [&](const TrialCandidate& candidate) { return candidate.table->name == name; });
  const Table& table =
      tables_[name] = {.info = std::make_shared<const TableInfo>(server().catalog->describe(name)), .obstacle = why};
  for (const Column& column : table.info->columns) {
    if (column.skipped || !is_used(name, column.name)) continue;
    add(table, {.description = fmt::format("a new histogram of {}.{}", name.text(), column.name),
                .sql = server().tuning->analyze_sql(name, {column.name}),
                .column = &column});
  }
}

const CandidateFinder::Table& CandidateFinder::table(const TableName& name) {
  if (tables_.contains(name)) return tables_.at(name);
  Table table{.info = std::make_shared<const TableInfo>(server().catalog->describe(name)),
              .obstacle = "the configuration or --table leaves the table out"};
  table.with_histogram.emplace();
  for (const auto& [column, fingerprint] : server().statistics->fingerprints(*table.info))
    table.with_histogram->insert(column);
  return tables_[name] = std::move(table);
}

std::map<TableName, TableInfo> CandidateFinder::definitions() const {
  std::map<TableName, TableInfo> known;
  for (const auto& [name, table] : tables_) known[name] = *table.info;
  return known;
}

size_t CandidateFinder::add(const Table& table, TrialCandidate candidate) {
  candidate.table = table.info;
  if (!candidate.is_of_column() && candidate.kind != CandidateKind::Definition &&
      table.out_of_reach.contains(candidate.statistic()))
    candidate.obstacle = "it is pinned, or under the guard's test";
  if (table.obstacle) candidate.obstacle = table.obstacle;
  candidates_.push_back(std::move(candidate));
  return candidates_.size() - 1;
}

void CandidateFinder::add_histogram(TableRecord& record, const Table& table, const Column& column,
                                    TrialCandidate candidate) {
  const ColumnState& state = record.state(column);
  const bool is_new = candidate.native || candidate.proposed || candidate.obstacle;
  candidate.column = table.info->find(column.name);
  candidate.description =
      fmt::format("{} histogram of {}.{}", is_new ? "a new" : "no", table.info->name.text(), column.name);
  candidate.sql = server().tuning->analyze_sql(table.info->name, {column.name});
  candidate.replaces_one = !state.server_fingerprint.empty();
  candidate.is_held = table.held.contains(column.name);
  candidate.table_rows = record.table().rows;
  candidate.measured_error = state.assessment.measured_error;
  if (state.version == 0 && !state.server_fingerprint.empty())
    candidate.obstacle = "its histogram cannot be read, and so not be put back";
  add(table, std::move(candidate));
}

void CandidateFinder::add_histograms(TableRecord& record, const Table& table) {
  const TableName& name = table.info->name;
  const Columns wanted = record.wanted();
  for (const Column& column : record.info().columns) {
    if (column.skipped || !is_used(name, column.name) || std::ranges::count(wanted, &column) > 0) continue;
    const ColumnState& state = record.state(column);
    std::string why = state.custody.is_maintained() ? "the policy leaves the column out"
                                                    : "the column is pinned, or under the guard's test";
    if (state.custody.is_barred()) why = "the column is " + care_text(state);
    add_histogram(record, table, column, {.obstacle = why});
  }
  if (wanted.empty()) return;
  const auto for_column = [&](const Column& column, const std::function<void()>& step) {
    const auto failure = attempt_in_column(step);
    if (failure) add_histogram(record, table, column, {.obstacle = failure->what()});
  };
  Obstacle obstacle = table.obstacle ? table.obstacle : reason_for_native(record);
  try {
    Refresh log;
    const RefreshRequest request{.cause = {CauseKind::Forced},
                                 .force = true,
                                 .seed = session_.watch().random_for(name.text()),
                                 .keeps_sample = false};
    const Proposal proposal = !obstacle ? propose_changes(record, request, log, {for_column}) : Proposal{};
    for (const Change& change : proposal.changes)
      add_histogram(record, table, *change.column, {.proposed = change.histogram});
    for (const Column* column : proposal.left_to_analyze) add_histogram(record, table, *column, {.native = true});
  } catch (const NotSampleable& error) {
    obstacle = error.what();
  }
  if (!obstacle) return;
  const bool can_hide = server().runner->can_hide_changes();
  if (can_hide && !table.obstacle && !server().row_counts->can_store(*table.info))
    audience_.notify(
        fmt::format("{} is tried by the server's own ANALYZE, which renews its row count for good.", name.text()));
  // Where the server loads no histogram, a column that has none can still be tried, since removal is the way back.
  const StatisticsTraits traits = server().statistics->traits();
  for (const Column* column : wanted) {
    const bool is_removable = traits.can_only_add_and_remove() && record.state(*column).server_fingerprint.empty();
    add_histogram(
        record, table, *column,
        {.obstacle = can_hide || is_removable ? Obstacle() : "it needs the server's own ANALYZE, as " + *obstacle,
         .native = true});
  }
}

// A planner that is never better off without statistics gets back what the server had made.
void CandidateFinder::add_withdrawals(TableRecord& record, const Table& table) {
  const StatisticsTraits traits = server().statistics->traits();
  for (const Column* column : traits.loading_obstacle || table.obstacle ? Columns{} : record.wanted()) {
    const ColumnState& state = record.state(*column);
    const int64_t version = traits.expects_statistics ? state.others_version.value_or(0) : 0;
    const auto earlier = record.stored(*column, version);
    if (state.version == 0 || (traits.expects_statistics && (!state.custody.is_ours() || !earlier))) continue;
    add(table, {.kind = CandidateKind::Withdrawal,
                .description = fmt::format("withdrawing {} histogram of {}.{}", earlier ? "histkeeper's" : "the",
                                           table.info->name.text(), column->name),
                .column = table.info->find(column->name),
                .proposed = earlier,
                .version = version,
                .table_rows = record.table().rows});
  }
}

void CandidateFinder::measure_indexes(TableRecord& record, Table& table) {
  const JobContext& context = record.context();
  TableInfo used = record.info();
  for (Index& index : used.indexes) {
    if (std::ranges::none_of(queries_,
                             [&](const WorkloadQuery* query) { return may_use_index(query->names, used.name, index); }))
      index.parts.clear();
  }
  const auto failure = attempt_in_table([&] {
    table.believed = server().indexes->read(used);
    if (table.believed.size() < 2 || std::max(used.rows, record.table().rows) < kRowsThatMatter) return;
    table.measured = server().indexes->measure(
        used, table.believed, {session_.watch().random_for(used.name.text()), context.policy.most_scanned_bytes()});
  });
  if (failure) table.index_obstacle = "its indexes could not be measured: " + error_without_values(*failure);
  if (context.policy.indexes != IndexMode::Correct) table.index_obstacle = "the policy leaves its indexes alone";
  if (used.fixed_by) table.index_obstacle = "someone has fixed its figures, by " + *used.fixed_by;
  for (const auto& [name, measurement] : table.measured) {
    if (!name.empty() && !measurement.prefixes.empty()) add_figures(record, table, name);
  }
}

void CandidateFinder::add_figures(TableRecord& record, const Table& table, const std::string& index) {
  const std::vector<RowsPerKey>& truths = table.measured.at(index).prefixes;
  const std::vector<double>& believed = table.believed.at(index).rows_per_key;
  std::vector<double> nearest;
  bool is_off = false;
  for (size_t i = 0; i < std::min(truths.size(), believed.size()); ++i) {
    nearest.push_back(std::min(truths[i].nearest(believed[i]), nearest.empty() ? HUGE_VAL : nearest.back()));
    is_off = is_off || truths[i].likely_error(believed[i]) >= kDoubtful;
  }
  if (is_off) add_index_candidate(table, {.kind = CandidateKind::TrueFigures, .index = index, .rows_per_key = nearest});
  if (record.indexes().contains(index) && !record.index(index).ours.empty())
    add_index_candidate(table, {.kind = CandidateKind::OthersFigures, .index = index});
  // NULL counts as one key, so the average suits neither a lookup of a value nor one of NULL.
  const RowsPerKey& first = truths.front();
  if (first.estimate >= kFarOff * first.of_values() && believed.front() >= kFarOff * first.of_values())
    add_suited_figures(table, index, 1, first.of_values());
  const double nulls = table.info->rows * (1 - first.value_share);
  if (nulls >= kFarOff * believed.front() && is_tested_for_null(table.info->find_index(index)->columns.front()))
    add_suited_figures(table, index, 1, nulls);
}

size_t CandidateFinder::add_index_candidate(const Table& table, TrialCandidate candidate) {
  const std::string subject = fmt::format("the index {} of {}", candidate.index, table.info->name.text());
  const std::string figures = join(candidate.rows_per_key, " and ", [](double rows) { return format_count(rows); });
  candidate.description =
      candidate.kind == CandidateKind::OthersFigures
          ? "withdrawing histkeeper's figure for " + subject
          : fmt::format("rows per key of {} for {}{}", figures, subject,
                        candidate.kind == CandidateKind::SuitedFigures ? ", to suit the keys that are looked up" : "");
  candidate.truth = table.measured.at(candidate.index);
  if (candidate.kind == CandidateKind::TrueFigures) {
    const double shortfall =
        candidate.rows_per_key.front() / std::max(table.believed.at(candidate.index).rows_per_key.front(), 1.0);
    candidate.sql = server()
                        .indexes
                        ->lasting_cure(*table.info, table.info->find_index(candidate.index),
                                       table.believed.at(candidate.index), shortfall)
                        .sql;
  }
  // Finding out may take a flush, so it is done once, and only when there is something to try.
  Table& known = tables_.at(table.info->name);
  const auto is_beside = [&](const TrialCandidate& other) { return other.is_of_index() && other.table == table.info; };
  if (!table.obstacle && !table.index_obstacle && std::ranges::none_of(candidates_, is_beside)) {
    const TableRecord record = session_.record_of(*table.info);
    known.index_obstacle =
        server().indexes->storing_obstacle(*table.info, record.load_options(), record.context().flush_options());
  }
  candidate.obstacle = table.index_obstacle;
  return add(table, std::move(candidate));
}

// A longer prefix never finds more rows than a shorter one.
size_t CandidateFinder::add_suited_figures(const Table& table, const std::string& index, size_t prefix_length,
                                           double rows_per_key) {
  const double suited = std::max(1.0, std::round(rows_per_key));
  std::vector<double> figures = table.believed.at(index).rows_per_key;
  for (size_t length = 1; double& figure : figures) {
    figure = length == prefix_length
                 ? suited
                 : std::clamp(figure, length < prefix_length ? suited : 1, length < prefix_length ? HUGE_VAL : suited);
    ++length;
  }
  const auto is_alike = [&](const TrialCandidate& other) {
    return other.table == table.info && other.index == index && other.rows_per_key.size() == figures.size() &&
           factor_between(other.rows_per_key.at(prefix_length - 1), suited) < 2;
  };
  if (const auto alike = std::ranges::find_if(candidates_, is_alike); alike != candidates_.end())
    return static_cast<size_t>(alike - candidates_.begin());
  return add_index_candidate(table, {.kind = CandidateKind::SuitedFigures, .index = index, .rows_per_key = figures});
}

size_t CandidateFinder::add_row_count(const Table& table, double rows) {
  const TableInfo& info = *table.info;
  RowCounts& row_counts = *server().row_counts;
  TrialCandidate candidate{.kind = CandidateKind::RowCount,
                           .description = "the true row count of " + info.name.text(),
                           .sql = server().tuning->analyze_sql(info.name, {}),
                           .table_rows = rows};
  if (const auto reading = table.believed.find(""); reading != table.believed.end() && reading->second.overrides_engine)
    candidate.sql = server().indexes->lasting_cure(info, nullptr, reading->second, 1).sql;
  if (info.fixed_by) {
    candidate.obstacle = "someone has fixed its figures, by " + *info.fixed_by;
  } else if (table.obstacle || (row_counts.can_store(info) && row_counts.stored(info))) {
    return add(table, std::move(candidate));
  } else if (server().runner->can_hide_changes()) {
    // An ANALYZE of any column counts the rows. One that the queries do not use changes nothing else for them.
    candidate.native = true;
    candidate.column = &*std::ranges::min_element(info.columns, {}, [&](const Column& column) {
      return std::pair(column.skipped.has_value(), is_used(info.name, column.name));
    });
  } else {
    candidate.obstacle = "only the storage engine can count anew, and that cannot be taken back";
  }
  return add(table, std::move(candidate));
}

size_t CandidateFinder::add_definition(const Table& table, const StatisticDefinition& definition,
                                       const Strings& schemas) {
  const auto known =
      std::ranges::find(candidates_, definition.sql, [](const TrialCandidate& other) { return other.definition.sql; });
  if (known != candidates_.end()) return static_cast<size_t>(known - candidates_.begin());
  return add(table, {.kind = CandidateKind::Definition,
                     .description = definition.text,
                     .sql = definition.sql + "\n" + server().tuning->analyze_sql(table.info->name, definition.columns),
                     .definition = definition,
                     .schemas = schemas});
}

std::vector<TableName> tables_of(ManualSession& session, const std::vector<const WorkloadQuery*>& queries) {
  const Strings& patterns = session.watch().options.tables;
  std::vector<TableName> tables = session.table_names();
  std::erase_if(tables, [&](const TableName& name) {
    return std::ranges::none_of(queries, [&](const WorkloadQuery* query) { return query->names.may_name(name); }) ||
           (!patterns.empty() && !matches_table(patterns, name));
  });
  return tables;
}

Choice candidates_of(const Candidates& candidates, const StatementNames& names) {
  Choice own;
  for (size_t i = 0; i < candidates.size(); ++i) {
    const TrialCandidate& candidate = candidates[i];
    const TableName& table = candidate.table->name;
    bool is_own = names.may_name(table);
    if (candidate.is_of_column()) is_own = names.use_of(table, candidate.column->name) != Use::None;
    if (candidate.is_of_index()) is_own = may_use_index(names, table, *candidate.table->find_index(candidate.index));
    if (is_own && !candidate.obstacle) own.insert(i);
  }
  return own;
}

std::vector<Choice> alternatives_among(const Candidates& candidates, const Choice& own) {
  std::vector<Choice> alternatives;
  Choice withdrawals;
  for (const size_t number : own) {
    if (candidates[number].kind == CandidateKind::Withdrawal) withdrawals.insert(number);
    if (!candidates[number].is_of_column() || candidates[number].is_held) alternatives.push_back({number});
  }
  const std::map<TableName, Choice> tables = by_table(candidates, withdrawals);
  for (const auto& [table, numbers] : tables) alternatives.push_back(numbers);
  if (tables.size() > 1) alternatives.push_back(withdrawals);
  return alternatives;
}

}  // namespace histkeeper
