#include "daemon/guard/known_statements.h"

#include <fmt/format.h>
#include <algorithm>
#include <ranges>

#include "keeper/plan/transitions.h"
#include "keeper/record/attempt.h"
#include "query/sql/name_resolution.h"

namespace histkeeper {
namespace {

// In poll intervals: for how long an answer of the server is trusted, or totals are left unsaved.
constexpr int kPollsPerBlindnessCheck = 30;
constexpr int kPollsPerViewReading = 60;
constexpr int kPollsPerViewReadingAfterNews = 6;
constexpr int kPollsPerFullSave = 60;
// This is twice as many as the servers keep by default.
constexpr size_t kMostStatements = 20'000;
// Keeps the query for texts small.
constexpr size_t kTextsPerQuery = 2000;
constexpr size_t kLongestStatement = 32'768;

std::string describe_use(const StatementState& state, Use use) {
  constexpr size_t kQuotedCharacters = 300;
  const char* how = use == Use::Filter ? "filters on it" : "joins or groups on it";
  if (use == Use::Possible)
    how = state.cut_off ? "may use it, as its text is cut off" : "may use it, in a part that cannot be seen";
  return fmt::format("statement {} {}: {}", short_id(state.key), how, first_characters(state.text, kQuotedCharacters));
}

}  // namespace

void KnownStatements::load() {
  const int64_t revision = watch_.store.statements_revision(watch_.settings.name);
  if (revision == revision_) return;
  statements_.clear();
  std::vector<StatementState> states = watch_.store.statements(watch_.settings.name);
  if (!states.empty()) read_views_if_due(kPollsPerViewReading);
  for (StatementState& state : states) {
    KnownStatement& known = statements_[state.key];
    known.names = names_of(state);
    if (!state.experiment.empty()) known.experiment = Experiment::deserialize(state.experiment);
    known.last_change = state.installed_at;
    known.state = std::move(state);
  }
  revision_ = revision;
}

StatementNames KnownStatements::names_of(const StatementState& state) const {
  return read_names({state.text, state.default_schema, state.cut_off, state.known_by_aliases},
                    session_.server().workload->dialect(), views_);
}

StatementNames KnownStatements::names_of(const StatementSample& call) const {
  return read_names({call.text, call.key.schema, call.cut_off}, session_.server().workload->dialect(), views_);
}

// A name that may stand for the tables of many schemas gets their sum.
void KnownStatements::update_table_sizes(KnownStatement& known) {
  known.table_sizes = {};
  known.tables.clear();
  for (const TableName& named : known.names.tables) {
    const bool is_in_any = named.schema.empty() || known.names.spans_schemas;
    std::string first;
    const auto [begin, end] = watched_by_name_.equal_range(named.table);
    for (const auto& [lowered, name] : std::ranges::subrange(begin, end)) {
      const auto table =
          is_in_any || lower(name.schema) == named.schema ? inventory_.tables().find(name) : inventory_.tables().end();
      if (table == inventory_.tables().end() || !table->second.state.was_inspected()) continue;
      if (first.empty()) first = name.text();
      known.tables.push_back(name);
      known.table_sizes.rows[first] += table->second.state.rows;
    }
  }
}

void KnownStatements::read_views_if_due(int polls) {
  if (watch_.now() >= views_read_at_ && watch_.now() < views_read_at_ + (polls * watch_.config->poll_interval)) return;
  views_read_at_ = watch_.now();
  has_new_statements_ = false;
  tables_by_name_.clear();
  Views views;
  const auto failure = attempt_in_table([&] { views = session_.server().workload->views(); });
  if (failure || views == views_) return;
  views_ = std::move(views);
  irrelevant_.clear();
  for (auto& [key, known] : statements_) known.names = names_of(known.state);
  if (!statements_.empty()) doubt_used_columns(nullptr);
}

bool KnownStatements::can_see() {
  if (watch_.now() >= blindness_until_ || connection_ != session_.connection_number()) {
    blindness_ = session_.server().workload->blindness();
    blindness_until_ = watch_.now() + (kPollsPerBlindnessCheck * watch_.config->poll_interval);
    connection_ = session_.connection_number();
  }
  return !blindness_ || blindness_->extent != Blindness::Extent::All;
}

bool KnownStatements::is_sight_partial() const {
  return blindness_ || sight_.has_missed_calls() ||
         std::ranges::any_of(statements_, [](const auto& entry) { return !entry.second.names.whole_schemas.empty(); });
}

void KnownStatements::report_sight() {
  ServerState& server = inventory_.server();
  const Obstacle blindness = server.troubles.detail(Trouble::GuardBlind);
  on_sight_known(server, blindness_, sight_.sight());
  const bool was_partial = std::exchange(was_sight_partial_, is_sight_partial());
  if (blindness != server.troubles.detail(Trouble::GuardBlind) || was_partial != was_sight_partial_)
    doubt_used_columns(nullptr);
}

void KnownStatements::stop_looking() { on_sight_known(inventory_.server(), std::nullopt, {}); }

std::vector<std::pair<KnownStatement*, Calls>> KnownStatements::read(Instant since) {
  WatchedTables watched;
  watched_by_name_.clear();
  for (const auto& [name, table] : inventory_.tables()) {
    watched.insert(name, *table.policy);
    watched_by_name_.emplace(lower(name.table), name);
  }
  Readings readings;
  const auto failure = attempt_in_table([&] {
    if (!can_see()) return;
    readings = session_.server().workload->read();
    learn_new(readings.statements, watched);
  });
  if (failure) {
    blindness_ = {{failure->what()}};
    blindness_until_ = kNever;
    report_sight();
    return {};
  }
  forget_old_statements();

  const std::map<StatementKey, double> paces = pace_.follow(readings.statements);
  std::vector<std::pair<KnownStatement*, Calls>> calls;
  std::vector<SightKeeper::Statement> seen;
  for (const StatementReading& reading : readings.statements) {
    const auto found = statements_.find(reading.key);
    if (found == statements_.end()) continue;
    KnownStatement& known = found->second;
    StatementState& state = known.state;
    const Usage usage = usage_between(state.epoch == reading.epoch ? state.totals : Usage{}, reading.totals,
                                      paces.contains(reading.key) ? paces.at(reading.key) : 1);
    seen.push_back({watched.gap(*session_.server().workload, state.key, state.cut_off, known.names),
                    reading.totals.seconds, usage.seconds});
    if (state.epoch == reading.epoch && state.totals.calls == reading.totals.calls) continue;
    state.totals = reading.totals;
    state.epoch = reading.epoch;
    const Instant called = std::exchange(state.last_called, watch_.now());
    known.changed = true;
    if (usage.calls == 0) continue;
    state.trend.add(watch_.now(), usage);
    update_table_sizes(known);
    known.latest = usage;
    known.calls_per_second = usage.calls / std::max(to_seconds(watch_.now() - std::min(since, called)), 1e-3);
    calls.emplace_back(
        &known, Calls{usage, std::max(since, called), watch_.now(), std::min(usage.seconds, reading.longest_seconds)});
  }
  const bool is_first = std::exchange(read_connection_, connection_) != connection_;
  sight_.follow(seen, readings.unseen, is_first, watch_.now());
  report_sight();
  return calls;
}

void KnownStatements::learn_new(const std::vector<StatementReading>& readings, const WatchedTables& watched) {
  const size_t tables = inventory_.tables().size();
  if (std::exchange(tables_then_, tables) != tables || irrelevant_.size() > kMostStatements) irrelevant_.clear();
  if (forgotten_.size() > kMostStatements) forgotten_.clear();
  const auto is_new = [&](const StatementReading& reading) {
    const auto forgotten = forgotten_.find(reading.key);
    return (forgotten == forgotten_.end() || forgotten->second != reading.totals.calls) &&
           !statements_.contains(reading.key) && !irrelevant_.contains(reading.key);
  };
  has_new_statements_ = has_new_statements_ || std::ranges::any_of(readings, is_new);
  read_views_if_due(has_new_statements_ ? kPollsPerViewReadingAfterNews : kPollsPerViewReading);
  std::vector<StatementKey> unknown;
  for (const StatementReading& reading : readings) {
    if (is_new(reading)) unknown.push_back(reading.key);
    if (unknown.size() == kTextsPerQuery) learn(std::exchange(unknown, {}), watched);
  }
  if (!unknown.empty()) learn(unknown, watched);
}

void KnownStatements::learn(const std::vector<StatementKey>& keys, const WatchedTables& watched) {
  Workload& workload = *session_.server().workload;
  const auto texts = workload.texts(keys);
  for (const StatementKey& key : keys) {
    const auto found = texts.find(key);
    const StatementText given = found == texts.end() ? StatementText{} : found->second;
    const std::string text = without_literals(valid_utf8(given.text), workload.dialect());
    KnownStatement known{{.server = watch_.settings.name,
                          .key = key,
                          .text = std::string(first_characters(text, kLongestStatement)),
                          .default_schema = given.schema,
                          .known_by_aliases = given.known_by_aliases,
                          .last_called = watch_.now()}};
    known.state.cut_off = given.cut_off || known.state.text.size() < text.size();
    known.names = names_of(known.state);
    known.must_save = true;
    if (!watched.are_used_by(known.names)) {
      irrelevant_.insert(key);
      continue;
    }
    doubt_used_columns(&known.names);
    statements_[key] = std::move(known);
  }
}

void KnownStatements::forget_old_statements() {
  Instant not_before = watch_.now() - watch_.config->history.max_age;
  if (statements_.size() > kMostStatements) {
    std::vector<Instant> calls;
    for (const auto& [key, known] : statements_) calls.push_back(known.state.last_called);
    std::ranges::nth_element(calls, calls.end() - kMostStatements);
    not_before = std::max(not_before, *(calls.end() - kMostStatements));
  }
  std::erase_if(statements_, [&](const auto& entry) {
    const KnownStatement& known = entry.second;
    if (known.state.last_called >= not_before || known.experiment) return false;
    watch_.store.transaction([&] {
      watch_.store.forget_statement(known.state);
      revision_ = watch_.store.revise_statements(watch_.settings.name);
    });
    forgotten_[entry.first] = known.state.totals.calls;
    doubt_used_columns(&known.names);
    return true;
  });
}

void KnownStatements::doubt_used_columns(const StatementNames* names) {
  for (auto& [name, table] : inventory_.tables()) {
    if ((table.policy->columns == Policy::Columns::Used || table.state.awaits_use) && !table.state.pending.inspection &&
        (names == nullptr || names->may_name(name))) {
      on_record_doubted(table.state);
      session_.replan(table);
    }
  }
}

const TableInfo& KnownStatements::table_named(const std::string& name) const {
  if (tables_by_name_.contains(name)) return tables_by_name_.at(name);
  const auto& tables = inventory_.tables();
  const auto found = std::ranges::find(tables, name, [](const auto& entry) { return lower(entry.first.table); });
  TableInfo table;
  if (found != tables.end())
    attempt_in_table(
        [&] { table = {.name = found->first, .columns = session_.server().catalog->columns_now(found->first)}; });
  return tables_by_name_[name] = std::move(table);
}

std::vector<Use> KnownStatements::uses_in(const TableInfo& table, const StatementNames& names) const {
  const Strings columns = table.column_names();
  std::vector<Use> uses;
  uses.reserve(columns.size());
  for (const std::string& column : columns) uses.push_back(names.likely_use_of(table.name, columns, column));
  // A statement that the server counts with this one uses columns of the same types, at the same places of its table.
  for (const std::string& name : names.tables_aliased_like(table.name)) {
    const TableInfo& named = table_named(name);
    const Strings named_columns = named.column_names();
    std::vector<size_t> places;
    for (size_t i = 0; i < named_columns.size(); ++i) {
      if (names.likely_use_of(named.name, named_columns, named_columns[i]) != Use::None) places.push_back(i);
    }
    const auto is_alike = [&](size_t i) {
      return i < columns.size() && table.columns[i].type.data_type == named.columns[i].type.data_type;
    };
    if (!std::ranges::all_of(places, is_alike)) continue;
    for (const size_t i : places) uses[i] = std::max(uses[i], Use::Possible);
  }
  return uses;
}

UsedColumns KnownStatements::used_columns(const TableInfo& table) const {
  std::vector<std::pair<Use, const KnownStatement*>> clearest(table.columns.size());
  for (const auto& [key, known] : statements_) {
    if (!known.names.may_name(table.name)) continue;
    const std::vector<Use> uses = uses_in(table, known.names);
    for (size_t i = 0; i < uses.size(); ++i) {
      if (uses[i] > clearest[i].first) clearest[i] = {uses[i], &known};
    }
  }
  UsedColumns used{.is_complete = !is_sight_partial(),
                   .is_blind = inventory_.server().troubles.has(Trouble::GuardBlind)};
  for (size_t i = 0; i < clearest.size(); ++i) {
    const auto [use, known] = clearest[i];
    if (use != Use::None) used.reasons[table.columns[i].name] = describe_use(known->state, use);
  }
  return used;
}

void KnownStatements::save() {
  const bool full = watch_.options.single_pass || watch_.now() >= next_full_save_;
  if (full) next_full_save_ = watch_.now() + (kPollsPerFullSave * watch_.config->poll_interval);
  const auto is_due = [&](const auto& entry) { return entry.second.must_save || (full && entry.second.changed); };
  if (std::ranges::none_of(statements_, is_due)) return;
  watch_.store.transaction([&] {
    revision_ = watch_.store.revise_statements(watch_.settings.name);
    for (auto& entry : statements_) {
      if (!is_due(entry)) continue;
      KnownStatement& known = entry.second;
      known.state.experiment = known.experiment ? known.experiment->serialize() : "";
      watch_.store.save(known.state);
      known.changed = known.must_save = false;
    }
  });
}

}  // namespace histkeeper
