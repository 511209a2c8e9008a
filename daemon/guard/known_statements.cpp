#include "daemon/guard/known_statements.h"

#include <algorithm>

#include "daemon/attempt.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

// In poll intervals: for how long an answer of the server is trusted, or totals are left unsaved.
constexpr int kPollsPerBlindnessCheck = 30;
constexpr int kPollsPerViewReading = 6;
constexpr int kPollsPerFullSave = 60;
// Twice what the servers keep by default.
constexpr size_t kMostStatements = 20'000;
// Keeps the query for texts small.
constexpr size_t kTextsPerQuery = 2000;
constexpr size_t kLongestStatement = 32'768;

}  // namespace

void KnownStatements::load() {
  const int64_t outside_writes = watch_.store.outside_writes();
  if (outside_writes == outside_writes_) return;
  statements_.clear();
  for (StatementState& state : watch_.store.statements(watch_.settings.name)) {
    KnownStatement& known = statements_[state.key];
    known.names = names_of(state);
    if (!state.experiment.empty()) known.experiment = Experiment::deserialize(state.experiment);
    known.state = std::move(state);
  }
  outside_writes_ = outside_writes;
}

StatementNames KnownStatements::names_of(const StatementState& state) {
  Workload& workload = *poller_.server().workload;
  if (watch_.now() >= views_until_) {
    const auto failure = attempt([&] { views_ = workload.views(); });
    if (failure && failure->ends_connection()) throw ServerError(*failure);
    views_until_ = watch_.now() + (kPollsPerViewReading * watch_.config->poll_interval);
  }
  return read_names({state.text, state.default_schema, state.cut_off}, workload.dialect(), views_);
}

bool KnownStatements::can_see() {
  if (watch_.now() >= blindness_until_ || connection_ != poller_.connection_number()) {
    blindness_ = poller_.server().workload->blindness();
    blindness_until_ = watch_.now() + (kPollsPerBlindnessCheck * watch_.config->poll_interval);
    connection_ = poller_.connection_number();
  }
  const std::string problem = blindness_ ? blindness_->risk.text : "";
  if (std::exchange(inventory_.server().workload_problem, problem) != problem) doubt_used_columns(nullptr);
  return !blindness_ || !blindness_->total;
}

KnownStatements::Calls KnownStatements::read() {
  std::vector<StatementReading> readings;
  const auto failure = attempt([&] {
    if (!can_see()) return;
    readings = poller_.server().workload->read();
    const size_t tables = inventory_.tables().size();
    if (std::exchange(tables_then_, tables) != tables || irrelevant_.size() > kMostStatements) irrelevant_.clear();
    if (forgotten_.size() > kMostStatements) forgotten_.clear();
    std::vector<StatementKey> unknown;
    for (const StatementReading& reading : readings) {
      const auto forgotten = forgotten_.find(reading.key);
      if (forgotten != forgotten_.end() && forgotten->second == reading.totals.calls) continue;
      if (!statements_.contains(reading.key) && !irrelevant_.contains(reading.key)) unknown.push_back(reading.key);
      if (unknown.size() == kTextsPerQuery) learn(std::exchange(unknown, {}));
    }
    if (!unknown.empty()) learn(unknown);
  });
  if (failure && failure->ends_connection()) throw ServerError(*failure);
  if (failure) {
    blindness_until_ = kNever;
    inventory_.server().workload_problem = failure->what();
    return {};
  }
  forget_old_statements();

  Calls calls;
  for (const StatementReading& reading : readings) {
    const auto found = statements_.find(reading.key);
    if (found == statements_.end()) continue;
    StatementState& state = found->second.state;
    if (state.epoch == reading.epoch && state.totals.calls == reading.totals.calls) continue;
    const Usage usage = usage_between(state.epoch == reading.epoch ? state.totals : Usage{}, reading.totals);
    state.totals = reading.totals;
    state.epoch = reading.epoch;
    state.last_called = watch_.now();
    found->second.changed = true;
    if (usage.calls > 0) calls.emplace_back(&found->second, usage);
  }
  return calls;
}

void KnownStatements::learn(const std::vector<StatementKey>& keys) {
  Workload& workload = *poller_.server().workload;
  std::set<TableName> watched;  // also by the table's name alone, by the schema's alone, and by neither
  for (const auto& [name, table] : inventory_.tables())
    watched.insert({{lower(name.schema), lower(name.table)}, {"", lower(name.table)}, {lower(name.schema), ""}, {}});
  const auto texts = workload.texts(keys);
  for (const StatementKey& key : keys) {
    const auto found = texts.find(key);
    const StatementText given = found == texts.end() ? StatementText{} : found->second;
    const std::string text = without_literals(valid_utf8(given.text), workload.dialect());
    KnownStatement known{{.server = watch_.settings.name,
                          .key = key,
                          .text = std::string(first_characters(text, kLongestStatement)),
                          .default_schema = given.schema,
                          .last_called = watch_.now()}};
    known.state.cut_off = given.cut_off || known.state.text.size() < text.size();
    known.names = names_of(known.state);
    known.must_save = true;
    if (std::ranges::none_of(known.names.tables, [&](const TableName& table) { return watched.contains(table); }) &&
        std::ranges::none_of(known.names.whole_schemas,
                             [&](const std::string& schema) { return watched.contains({schema, ""}); })) {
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
    watch_.store.forget_statement(known.state);
    forgotten_[entry.first] = known.state.totals.calls;
    doubt_used_columns(&known.names);
    return true;
  });
}

void KnownStatements::doubt_used_columns(const StatementNames* names) {
  for (auto& [name, table] : inventory_.tables()) {
    if (table.policy->columns == Policy::Columns::Used && !table.state.pending.inspection &&
        (names == nullptr || names->may_name(name))) {
      on_record_doubted(table.state);
      replan(table, {watch_.now(), poller_.standing().passive, watch_.options.single_pass});
    }
  }
}

Strings KnownStatements::used_columns(const TableInfo& table) const {
  Strings used = table.column_names();
  if (!inventory_.server().workload_problem.empty()) return used;
  std::vector<const StatementNames*> naming;
  for (const auto& [key, known] : statements_) {
    if (known.names.may_name(table.name)) naming.push_back(&known.names);
  }
  std::erase_if(used, [&](const std::string& column) {
    return std::ranges::all_of(
        naming, [&](const StatementNames* names) { return names->use_of(table.name, column) == Use::None; });
  });
  return used;
}

void KnownStatements::save() {
  const bool full = watch_.options.single_pass || watch_.now() >= next_full_save_;
  if (full) next_full_save_ = watch_.now() + (kPollsPerFullSave * watch_.config->poll_interval);
  const auto is_due = [&](const auto& entry) { return entry.second.must_save || (full && entry.second.changed); };
  if (std::ranges::none_of(statements_, is_due)) return;
  watch_.store.transaction([&] {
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
