#include "support/fake_engine.h"

namespace histkeeper::test {

void FakeTable::build_histogram(const std::string& column) {
  stamps[column] = ++changes;
  stored[column] = in_optimizer[column] = {{.singleton = false,
                                            .data_type = DataType::Int,
                                            .collation_id = kNumericCollation,
                                            .last_updated = format_timestamp(kMonday + Duration(changes)),
                                            .buckets = {{std::to_string(lowest), std::to_string(lowest + 9), 1, 10}}},
                                           R"({"engine":"Fake"})"};
}

void FakeTable::miss_values(const std::string& column) {
  Histogram& histogram = stored.at(column).histogram;
  histogram.null_share = 1;
  histogram.buckets.clear();
  in_optimizer[column] = others_histograms[column] = stored.at(column);
}

void FakeTable::analyze_unluckily() {
  analyze_all();
  miss_values("b");
}

void FakeTable::count_rows() {
  if (row_count) row_count = std::to_string(rows + ++changes);
}

void FakeTable::analyze(const std::string& column) {
  build_histogram(column);
  others_histograms[column] = stored.at(column);
  count_rows();
  others_row_count = row_count;
}

void FakeTable::analyze_all() {
  for (const Column& each : columns) {
    if (!each.skipped) analyze(each.name);
  }
  writes_at_analyze = writes;
}

void FakeTable::drop_histogram(const std::string& column) {
  for (FakeHistograms* histograms : {&stored, &in_optimizer, &others_histograms}) histograms->erase(column);
}

void FakeTable::rename_column(const std::string& from, const std::string& to) {
  for (FakeHistograms* histograms : {&stored, &in_optimizer, &others_histograms}) {
    if (histograms->contains(from)) (*histograms)[to] = histograms->at(from);
  }
  drop_histogram(from);
  stamps[to] = stamps[from];
  column(from).name = to;
}

void FakeTable::retype_column(const std::string& name) {
  drop_histogram(name);
  column(name).sql_type = fmt::format("int({})", ++changes);
}

void FakeEngine::act_like(FakeKind like) {
  kind = like;
  const bool postgres = like == FakeKind::Postgres;
  traits = {.analyzes_by_itself = postgres,
            .analyze_is_final = postgres,
            .underestimates_distinct_values = postgres,
            .expects_statistics = postgres,
            .loads_skipped_columns = like != FakeKind::MySql,
            .needs_flush = like == FakeKind::MariaDb,
            .refuses_own_histograms = like == FakeKind::MySql};
}

void FakeEngine::rename_table(const std::string& from, const std::string& to) {
  auto node = tables.extract({"app", from});
  node.key().table = to;
  tables.insert(std::move(node));
}

void FakeEngine::recount_index(FakeTable& table) const {
  if (!table.index) return;
  FakeIndex& index = *table.index;
  index.counted = index.by_recount;
  index.writes_at_reading = table.writes;
  if (kind == FakeKind::MySql) index.stored = index.others_stored = "";
  if (index.stored.empty()) index.in_optimizer = index.counted;
}

void FakeEngine::serve(Duration duration) {
  for (auto& [name, table] : tables) {
    table.writes += static_cast<int64_t>(table.writes_per_second * to_seconds(duration));
    if (table.index && table.writes - table.index->writes_at_reading > table.rows / 10) recount_index(table);
    // Like autovacuum, it waits for more than histkeeper does.
    if (traits.analyzes_by_itself && table.writes - table.writes_at_analyze > table.rows / 2) table.analyze_all();
  }
  for (auto& [digest, statement] : statements) {
    for (statement.owed_calls += statement.calls_per_second * to_seconds(duration); statement.owed_calls >= 1;
         --statement.owed_calls) {
      const double work = statement.work();
      const double seconds = statement.slowness() * work / 1e6;
      if (seconds > statement.time_limit) continue;
      statement.totals += {1, work, statement.rows(), seconds, statement.cpu_share * seconds};
      statement.longest_seconds = std::max(statement.longest_seconds, seconds);
    }
  }
}

}  // namespace histkeeper::test
