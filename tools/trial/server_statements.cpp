#include "tools/trial/server_statements.h"

#include <fmt/format.h>
#include <algorithm>

#include "query/sql/name_resolution.h"
#include "query/sql/script.h"

namespace histkeeper {
namespace {

constexpr int kLooksAtRunning = 150;
constexpr Duration kPauseBetweenRunning = std::chrono::milliseconds(20);

// A digest has a name that is also a keyword in capitals, or by a synonym. The case of a table's name matters.
std::string as_written(const Lexeme& word, const std::vector<TableName>& tables) {
  if (std::ranges::count(tables, word.text, &TableName::table) > 0) return word.text;
  const std::string usual = usual_spelling(word.lowered);
  for (const TableName& table : tables) {
    if (usual_spelling(lower(table.table)) == usual) return table.table;
  }
  return usual == word.lowered ? word.text : usual;
}

// A digest folds lists, and parts a function from its parenthesis, which makes it a stored one.
std::string as_sql(const std::string& digest_text, const Dialect& dialect, const std::vector<TableName>& tables) {
  std::string sql = replace_all(digest_text, "(...)", "(?)");
  const Lexemes words = lex(sql, dialect);
  for (size_t i = words.size(); i-- > 1;) {
    if (words[i].is("(") && words[i - 1].kind == Lexeme::Kind::Word)
      sql.erase(words[i - 1].end, words[i].begin - words[i - 1].end);
    if (dialect.backticks && words[i].kind == Lexeme::Kind::Word)
      sql.replace(words[i].begin, words[i].end - words[i].begin, as_written(words[i], tables));
  }
  return sql;
}

// Each statement once, with the time for which its calls were seen running.
std::vector<StatementSample> watch_running(ManualSession& session,
                                           const std::function<bool(const StatementSample&)>& is_wanted,
                                           bool one_will_do) {
  Workload& workload = *session.server().workload;
  const Watch& watch = session.watch();
  std::map<std::string, StatementSample> seen;
  for (int look = 0; look < kLooksAtRunning && (seen.empty() || !one_will_do); ++look) {
    for (const StatementSample& sample : workload.running()) {
      if (!is_wanted(sample)) continue;
      seen.try_emplace(sample.key.schema + " " + without_literals(sample.text, workload.dialect()), sample)
          .first->second.seconds += to_seconds(kPauseBetweenRunning);
    }
    if (!watch.options.clock.sleep(kPauseBetweenRunning, watch.stop)) throw Error("stopped");
  }
  std::vector<StatementSample> samples;
  for (auto& [shape, sample] : seen) samples.push_back(std::move(sample));
  return samples;
}

// What the guard or the server has of a statement: its text without values.
std::optional<StatementSample> find_known(ManualSession& session, const std::string& id) {
  Workload& workload = *session.server().workload;
  std::map<StatementKey, StatementText> found;
  for (const StatementState& state : session.watch().store.statements(session.watch().settings.name)) {
    if (state.key.digest.starts_with(id)) found[state.key] = {state.text, state.default_schema, state.cut_off};
  }
  if (const auto blindness = workload.blindness(); !blindness || blindness->extent != Blindness::Extent::All) {
    std::vector<StatementKey> keys;
    for (const StatementReading& reading : workload.read().statements) {
      if (reading.key.digest.starts_with(id)) keys.push_back(reading.key);
    }
    for (const auto& [key, text] : keys.empty() ? decltype(found){} : workload.texts(keys)) found[key] = text;
  }
  if (found.empty()) return std::nullopt;
  if (found.begin()->first.digest != found.rbegin()->first.digest)
    throw UsageError(fmt::format("several statements have an id that starts with {}; give more of it", in_quotes(id)));
  const auto& [key, text] = *found.begin();
  return StatementSample{.key = key, .text = text.text, .cut_off = text.cut_off};
}

std::vector<StatementSample> samples_of(ManualSession& session, const std::string& id) {
  Workload& workload = *session.server().workload;
  const Dialect dialect = workload.dialect();
  std::vector<StatementSample> kept = workload.kept_samples();
  if (id.empty()) {
    TableSet watched;
    for (const TableName& table : session.table_names()) watched.insert(table);
    const Views views = workload.views();
    const auto is_wanted = [&](const StatementSample& sample) {
      return watched.meets(read_names({sample.text, sample.key.schema}, dialect, views));
    };
    std::erase_if(kept, std::not_fn(is_wanted));
    return kept.empty() ? watch_running(session, is_wanted, false) : kept;
  }
  const auto known = find_known(session, id);
  if (!known) throw UsageError(fmt::format("neither the server nor the store knows a statement {}", in_quotes(id)));
  std::erase_if(
      kept, [&](const StatementSample& sample) { return sample.key.digest != known->key.digest || sample.cut_off; });
  if (!kept.empty()) return {std::ranges::max(kept, {}, &StatementSample::seconds)};
  const auto is_call = [&](const StatementSample& sample) {
    return !sample.cut_off &&
           (sample.key.digest.empty() ? outline_of(sample.text, dialect) == outline_of(known->text, dialect)
                                      : sample.key.digest == known->key.digest);
  };
  std::vector<StatementSample> calls = watch_running(session, is_call, true);
  calls.resize(1, *known);
  calls[0].key.digest = known->key.digest;
  if (calls[0].text == known->text) calls[0].text = as_sql(known->text, dialect, session.table_names());
  return calls;
}

}  // namespace

std::vector<std::pair<std::string, ScriptStatement>> server_statements(ManualSession& session, const std::string& id) {
  std::vector<StatementSample> samples = samples_of(session, id);
  std::ranges::stable_sort(samples, std::greater(), &StatementSample::seconds);
  std::vector<std::pair<std::string, ScriptStatement>> statements;
  for (const StatementSample& sample : samples) {
    ClientSession client(session.server().workload->dialect());
    client.use(sample.key.schema);
    const std::string name =
        sample.key.digest.empty() ? fmt::format("running:{}", &sample - samples.data() + 1) : short_id(sample.key);
    read_script(sample.text, 1, client, [&](ScriptStatement statement) {
      // Most of what a server runs is no query, which is nothing to report.
      if (id.empty() && !statement.is_query) return;
      if (sample.cut_off) statement.refusal = "the server has cut its text off";
      statement.user = sample.user;
      statement.total_seconds = sample.seconds;
      statements.emplace_back(name, std::move(statement));
    });
  }
  if (statements.empty()) throw UsageError("the server shows no query on a watched table; give a log with --workload");
  return statements;
}

}  // namespace histkeeper
