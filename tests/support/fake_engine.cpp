#include "support/fake_engine.h"

#include "stats/histogram_json.h"

namespace histkeeper::test {
namespace {

std::string fingerprint(const InstalledHistogram& installed) { return digest(to_json(installed.histogram).dump()); }

template <class Base>
class Part : public Base {
 public:
  explicit Part(FakeEngine& engine) : engine_(engine) {}

 protected:
  FakeEngine& engine() const { return engine_; }
  void call(const std::string& name) const { engine_.intercept(engine_.calls.emplace_back(name)); }
  FakeTable& call(const std::string& verb, const TableName& table, const Column* column = nullptr) const {
    call(verb + " " + table.table + (column == nullptr ? "" : "." + column->name));
    if (!engine_.tables.contains(table)) throw ServerError(ServerError::Kind::Missing, "no such table");
    return engine_.tables.at(table);
  }

 private:
  FakeEngine& engine_;
};

struct FakeRole : Part<Role> {
  using Part::Part;
  Obstacle read_only_reason() override { return std::nullopt; }
  bool try_lead(const std::string& /*name*/) override { return !engine().has_other_leader; }
};

struct FakeCounters : Part<Counters> {
  using Part::Part;
  Poll poll() override {
    call("poll");
    Poll poll{.engine = "Fake", .started_at = kMonday, .others_active = !engine().statements.empty()};
    for (const auto& [name, table] : engine().tables) {
      Reading reading{.name = name, .writes = table.writes, .identity = table.identity};
      for (const auto& [column, installed] : table.stored)
        reading.catalog_fingerprint += column + fingerprint(installed);
      poll.tables.push_back(reading);
    }
    return poll;
  }
};

struct FakeCatalog : Part<Catalog> {
  using Part::Part;
  TableInfo describe(const TableName& name) override {
    TableInfo info{.name = name, .rows = static_cast<double>(call("describe", name).rows), .row_bytes = 100};
    for (const char* column : {"a", "b", "c"})
      info.columns.push_back({column, {.data_type = DataType::Int}, "int", "int"});
    return info;
  }
  std::vector<Column> columns_now(const TableName& name) override { return describe(name).columns; }
  Ranker ranker(const Column& column) override { return local_ranker(column.type); }
};

struct FakeSampler : Part<Sampler> {
  using Part::Part;
  SampleBuffer sample(const TableInfo& info, const Columns& columns, const SampleRequest& /*request*/) override {
    const FakeTable& table = call("sample", info.name);
    SampleBuffer sample;
    sample.table_rows = static_cast<double>(table.rows);
    sample.independent_rows = true;
    std::string cells;
    for (int row = 0; row < 200; ++row) pack_cell(cells, std::to_string(table.lowest + (row % 10)));
    sample.add({.block = {.rows = 200}, .columns = Strings(columns.size(), cells)});
    return sample;
  }
  double count_rows(const TableName& table, double most) override {
    return std::min(most, static_cast<double>(call("count", table).rows));
  }
  SampleBuffer scan(const TableInfo& info, const Columns& columns, const SampleRequest& request) override {
    return sample(info, columns, request);
  }
};

struct FakeStatistics : Part<Statistics> {
  using Part::Part;
  StatisticsTraits traits() const override { return engine().traits; }
  std::map<std::string, std::string> fingerprints(const TableInfo& info) override {
    std::map<std::string, std::string> found;
    for (const auto& [column, installed] : call("fingerprints", info.name).stored)
      found[column] = fingerprint(installed);
    return found;
  }
  std::optional<InstalledHistogram> read(const TableInfo& info, const Column& column) override {
    const auto& stored = call("read", info.name, &column).stored;
    return stored.contains(column.name) ? std::optional(stored.at(column.name)) : std::nullopt;
  }
  void load(const TableInfo& info, const Column& column, const InstalledHistogram& histogram,
            const LoadOptions& /*options*/) override {
    call("load", info.name, &column).stored[column.name] = histogram;
    call("done");
  }
  bool holds(const TableInfo& info, const Column& column, const InstalledHistogram& histogram,
             const LoadOptions& /*options*/) override {
    const auto found = read(info, column);
    return found && fingerprint(*found) == fingerprint(histogram);
  }
  void unload(const TableInfo& info, const Column& column, const LoadOptions& /*options*/) override {
    call("unload", info.name, &column).stored.erase(column.name);
    call("done");
  }
  std::map<std::string, std::string> analyze(const TableInfo& info, const Columns& columns,
                                             const LoadOptions& /*options*/) override {
    FakeTable& table = call("analyze", info.name);
    for (const Column* column : columns) {
      table.analyze(column->name);
      for (const TableName& partition : table.partitions) engine().tables.at(partition).analyze(column->name);
    }
    call("done");
    return {};
  }
  std::vector<TableName> analyzed_along(const TableInfo& info) override {
    return call("partitions", info.name).partitions;
  }
  bool flush(const TableName& name) override {
    FakeTable& table = call("flush", name);
    if (engine().tables_in_use) return false;
    table.in_optimizer = table.stored;
    call("done");
    return true;
  }
};

struct FakeExplainer : Part<Explainer> {
  using Part::Part;
  std::vector<double> explain(const TableInfo& info, const Column& column,
                              const std::vector<Condition>& conditions) override {
    const auto& histograms = call("explain", info.name, &column).in_optimizer;
    const Histogram* histogram = histograms.contains(column.name) ? &histograms.at(column.name).histogram : nullptr;
    std::vector<double> shares =
        predict(engine().traits.optimizer, histogram, column.type, local_ranker(column.type), conditions);
    if (column.name == engine().misread_column) std::ranges::fill(shares, 0);
    return shares;
  }
  std::vector<double> count(const TableInfo& /*info*/, const Column& /*column*/,
                            const std::vector<Condition>& /*conditions*/) override {
    throw Error("the fake engine does not count");
  }
};

struct FakeWorkload : Part<Workload> {
  using Part::Part;
  Dialect dialect() const override { return {}; }
  std::string work_unit() const override { return "rows"; }
  std::optional<Blindness> blindness() override { return engine().blindness; }
  std::vector<StatementReading> read() override {
    call("statements");
    std::vector<StatementReading> readings;
    for (const auto& [digest, statement] : engine().statements)
      readings.push_back({{digest}, statement.totals, engine().statements_epoch});
    return readings;
  }
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override {
    std::map<StatementKey, StatementText> found;
    for (const StatementKey& key : keys) found[key] = {engine().statements.at(key.digest).text};
    return found;
  }
  Views views() override { return {}; }
};

// A query's plan is its work.
struct FakeRunner : Part<QueryRunner> {
  using Part::Part;
  std::optional<std::string> plan(const TrialQuery& query, Duration limit) override {
    return format_duration(run(query, limit).value_or(limit));
  }
  std::optional<Duration> run(const TrialQuery& query, Duration /*limit*/) override {
    call("run");
    for (const auto& [digest, statement] : engine().statements) {
      if (statement.text == query.sql) return from_seconds(statement.work() / 1e6);
    }
    throw ServerError(ServerError::Kind::Statement, "syntax error");
  }
};

struct FakePublisher : Part<Publisher> {
  using Part::Part;
  std::string prepare() override {
    call("prepare");
    schema();
    return "schema";
  }
  std::map<TableName, std::string> published_tables(const RowSource& /*source*/) override { return schema(); }
  void publish(const RowSource& /*source*/, const TableName& table, const std::vector<PublishedRow>& rows) override {
    call("publish " + table.table);
    schema().erase(table);
    for (const PublishedRow& row : rows) {
      if (row.kind == PublishedRow::Kind::Table) schema()[table] = row.content_digest();
    }
    call("done");
  }
  std::optional<std::vector<RowSource>> sources() override {
    if (!engine().published) return std::nullopt;
    return std::vector<RowSource>{{"s"}};
  }
  void withdraw(const RowSource& /*source*/) override { schema().clear(); }
  std::string drop() override {
    call("drop");
    engine().published.reset();
    call("done");
    return "";
  }

 private:
  std::map<TableName, std::string>& schema() {
    auto& published = engine().published;
    return published ? *published : published.emplace();
  }
};

struct FakeSetup : Setup {
  Readiness readiness(const Duties& /*duties*/) override { return {}; }
  std::string removal_sql() override { return "DROP USER keeper;"; }
};

}  // namespace

void FakeTable::analyze(const std::string& column) {
  stored[column] = in_optimizer[column] = {{.singleton = false,
                                            .data_type = DataType::Int,
                                            .collation_id = kNumericCollation,
                                            .last_updated = format_timestamp(kMonday),
                                            .buckets = {{std::to_string(lowest), std::to_string(lowest + 9), 1, 10}}}};
}

void FakeEngine::serve(Duration duration) {
  for (auto& [digest, statement] : statements) {
    for (statement.owed_calls += statement.calls_per_second * to_seconds(duration); statement.owed_calls >= 1;
         --statement.owed_calls) {
      const double work = statement.work();
      statement.totals += {1, work, statement.rows(), work / 1e6};
    }
  }
}

Connector FakeEngine::connector() {
  return [this](const ServerOptions& /*options*/, const Stop& /*stop*/) {
    intercept(calls.emplace_back("connect"));
    return std::make_unique<Server>(Server{.role = std::make_unique<FakeRole>(*this),
                                           .counters = std::make_unique<FakeCounters>(*this),
                                           .catalog = std::make_unique<FakeCatalog>(*this),
                                           .sampler = std::make_unique<FakeSampler>(*this),
                                           .statistics = std::make_unique<FakeStatistics>(*this),
                                           .explainer = std::make_unique<FakeExplainer>(*this),
                                           .workload = std::make_unique<FakeWorkload>(*this),
                                           .runner = std::make_unique<FakeRunner>(*this),
                                           .publisher = std::make_unique<FakePublisher>(*this),
                                           .setup = std::make_unique<FakeSetup>()});
  };
}

}  // namespace histkeeper::test
