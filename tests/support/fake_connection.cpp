// The fake engine as histkeeper sees it: a connection, and its parts.
#include "support/fake_engine.h"

#include "collectors/mariadb/renewal.h"
#include "collectors/mysql/renewal.h"
#include "collectors/postgres/renewal.h"
#include "stats/histogram_json.h"

namespace histkeeper::test {
namespace {

constexpr const char* kOurForm = R"({"engine":"Fake","by":"histkeeper"})";

std::string content(const InstalledHistogram& installed) { return digest(to_json(installed.histogram).dump()); }

// Once it is lost or stopped, it stays so.
struct FakeConnection {
  FakeConnection(FakeEngine& server, const Stop& stop_request) : engine(server), stop(stop_request) {
    engine.most_connections = std::max(engine.most_connections, ++engine.connections);
  }
  FakeConnection(const FakeConnection&) = delete;
  FakeConnection& operator=(const FakeConnection&) = delete;
  ~FakeConnection() { --engine.connections; }

  void call(const std::string& name) {
    if (stop.requested()) throw ServerError(ServerError::Kind::Stopped, "stopped");
    if (is_lost) throw ServerError(ServerError::Kind::Lost, "the connection was lost");
    try {
      engine.intercept(engine.calls.emplace_back(name));
    } catch (const ServerError& error) {
      is_lost = error.ends_connection();
      throw;
    }
  }

  FakeEngine& engine;
  const Stop& stop;
  bool is_lost = false;
};

template <class Base>
class Part : public Base {
 public:
  explicit Part(FakeConnection& connection) : connection_(connection) {}

 protected:
  FakeEngine& engine() const { return connection_.engine; }
  void call(const std::string& name) const { connection_.call(name); }
  FakeTable& call(const std::string& verb, const TableName& table, const Column* column = nullptr) const {
    call(verb + " " + table.table + (column == nullptr ? "" : "." + column->name));
    if (!engine().tables.contains(table)) throw ServerError(ServerError::Kind::Missing, "no such table");
    return engine().tables.at(table);
  }
  FakeTable& change(const std::string& verb, const TableName& table, const Column* column = nullptr) const {
    FakeTable& found = call(verb, table, column);
    if (engine().busy_changes == 0) return found;
    --engine().busy_changes;
    throw ServerError(ServerError::Kind::Busy, "a long statement is using the table");
  }
  void done(FakeTable& table) const {
    if (!engine().traits.needs_flush) table.in_optimizer = table.stored;
    call("done");
  }
  std::string fingerprint(const TableName& name, const std::string& column) const {
    FakeTable& table = engine().tables.at(name);
    if (engine().kind == FakeKind::MySql) return fmt::format("{} {}", table.identity, table.stamps[column]);
    return (engine().kind == FakeKind::Postgres ? name.text() + column : "") + content(table.stored.at(column));
  }

 private:
  FakeConnection& connection_;
};

struct FakeRole : Part<Role> {
  using Part::Part;
  Obstacle read_only_reason() override { return std::nullopt; }
  bool try_lead(const std::string& /*name*/) override { return !engine().has_other_leader; }
  std::string incarnation() override { return std::to_string(engine().restarts); }
  std::string last_statement() const override { return engine().calls.back(); }
};

struct FakeCounters : Part<Counters> {
  using Part::Part;
  Poll poll() override {
    call("poll");
    Poll poll{.engine = "Fake",
              .started_at = kMonday,
              .active_statements = engine().active_statements,
              .others_active = !engine().statements.empty()};
    for (const auto& [name, table] : engine().tables) {
      Reading reading{.name = name, .writes = table.writes, .identity = table.identity};
      for (const Column& column : table.columns)
        reading.catalog_fingerprint += column.name + column.signature() + column.skipped.value_or("");
      for (const auto& [column, installed] : table.stored)
        reading.catalog_fingerprint += column + fingerprint(name, column);
      if (table.index)
        reading.catalog_fingerprint += fmt::format(" {} {}", table.index->figure(), table.index->is_hidden);
      reading.catalog_fingerprint += table.row_count.value_or("");
      poll.tables.push_back(reading);
    }
    return poll;
  }
};

struct FakeCatalog : Part<Catalog> {
  using Part::Part;
  TableInfo describe(const TableName& name) override {
    const FakeTable& table = call("describe", name);
    return {.name = name,
            .rows = static_cast<double>(table.rows),
            .row_bytes = 100,
            .fixed_by = table.fixed_by,
            .columns = table.columns,
            .indexes = std::vector<Index>(
                table.index ? 1 : 0, {.name = "k",
                                      .columns = {"a"},
                                      .parts = std::vector<Index::Part>(table.index && table.index->is_hidden ? 0 : 1),
                                      .is_hidden = table.index && table.index->is_hidden})};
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
      found[column] = fingerprint(info.name, column);
    return found;
  }
  std::optional<InstalledHistogram> read(const TableInfo& info, const Column& column) override {
    const auto& stored = call("read", info.name, &column).stored;
    return stored.contains(column.name) ? std::optional(stored.at(column.name)) : std::nullopt;
  }
  Obstacle load(const TableInfo& info, const Column& column, const InstalledHistogram& histogram,
                const LoadOptions& /*options*/) override {
    FakeTable& table = change("load", info.name, &column);
    if (column.skipped && !engine().traits.loads_skipped_columns)
      throw ServerError(ServerError::Kind::Statement, *column.skipped);
    if (contains(engine().refused_columns, column.name)) return "the server refuses its values";
    InstalledHistogram& loaded = table.stored[column.name] = histogram;
    if (loaded.engine_form.empty()) loaded.engine_form = kOurForm;
    table.stamps[column.name] = ++table.changes;
    done(table);
    return std::nullopt;
  }
  bool is_signed(const InstalledHistogram& histogram) const override {
    return engine().kind == FakeKind::MariaDb && histogram.engine_form == kOurForm;
  }
  bool holds(const TableInfo& info, const Column& column, const InstalledHistogram& histogram,
             const LoadOptions& /*options*/) override {
    const auto found = read(info, column);
    return found && content(*found) == content(histogram);
  }
  void unload(const TableInfo& info, const Column& column, const LoadOptions& /*options*/) override {
    FakeTable& table = change("unload", info.name, &column);
    table.stored.erase(column.name);
    done(table);
  }
  std::map<std::string, std::string> analyze(const TableInfo& info, const Columns& columns,
                                             const LoadOptions& options) override {
    FakeTable& table = change("analyze", info.name);
    const bool is_final = engine().traits.analyze_is_final && !options.only_named_columns;
    const auto build = is_final ? &FakeTable::analyze : &FakeTable::build_histogram;
    for (const Column* column : columns) {
      (table.*build)(column->name);
      for (const TableName& partition : table.partitions) (engine().tables.at(partition).*build)(column->name);
    }
    if (options.sample_factor < table.needed_sample_factor) table.miss_values("b");
    table.count_rows();
    if (is_final) table.others_row_count = table.row_count;
    if (engine().kind == FakeKind::MySql) table.in_optimizer = table.stored;
    call("done");
    return {};
  }
  std::vector<TableName> analyzed_along(const TableInfo& info) override {
    return call("partitions", info.name).partitions;
  }
  Obstacle withdrawal_obstacle(const TableName& /*name*/, const FlushOptions& /*options*/) override {
    return engine().tables_in_use && !engine().can_analyze_in_use ? Obstacle("it is in use") : std::nullopt;
  }
  std::string unblocking_sql(const TableName& name, const Strings& columns) override {
    return fmt::format("UNBLOCK {}({});", name.table, join(columns, ","));
  }
  std::string larger_sample_sql(const TableName& name, const Strings& columns, int sample_factor) override {
    return fmt::format("SAMPLE {}({}) {};", name.table, join(columns, ","), sample_factor);
  }
  std::string recurrence_advice(const TableName& name, const Strings& columns, bool /*auto_update*/) override {
    return fmt::format("Stop the job on {}({}).", name.table, join(columns, ","));
  }
  bool flush(const TableName& name, const FlushOptions& options) override {
    FakeTable& table = call("flush", name);
    if (engine().tables_in_use && options.stall.allowed > Duration()) ++engine().stalls;
    if ((engine().tables_in_use && options.stall.allowed < engine().flush_wait) ||
        std::exchange(engine().busy_changes, std::max(0, engine().busy_changes - 1)) > 0)
      return false;
    table.in_optimizer = table.stored;
    if (table.index) table.index->in_optimizer = table.index->figure();
    call("done");
    return true;
  }
};

struct FakeRowCounts : Part<RowCounts> {
  using Part::Part;
  std::optional<Stored> stored(const TableInfo& info) override {
    const auto& figure = call("row count", info.name).row_count;
    return figure ? std::optional(Stored{*figure, std::stod(*figure)}) : std::nullopt;
  }
  bool can_store(const TableInfo& /*info*/) const override { return !engine().traits.loading_obstacle; }
  std::string figure_for(const TableInfo& /*info*/, double rows) override { return fmt::format("{:.0f}", rows); }
  void store(const TableInfo& info, const std::string& figure, const LoadOptions& /*options*/) override {
    change("store row count", info.name).row_count = figure.empty() ? std::nullopt : std::optional(figure);
    call("done");
  }
  std::optional<double> counted(const TableInfo& info) override { return call("counted", info.name).counted_rows; }
  bool is_reset_by_loads(const TableInfo& /*info*/) const override { return engine().kind == FakeKind::MySql; }
  bool recount(const TableInfo& info, const LoadOptions& /*options*/) override {
    FakeTable& table = change("recount", info.name);
    table.counted_rows = static_cast<double>(table.rows);
    engine().recount_index(table);
    return true;
  }
};

struct FakeIndexes : Part<IndexStatistics> {
  using Part::Part;
  IndexReadings read(const TableInfo& info) override {
    const FakeTable& table = call("read indexes", info.name);
    IndexReadings readings = {{"", {{info.rows}}}};
    if (table.row_count) readings[""] = {.rows_per_key = {std::stod(*table.row_count)}, .overrides_engine = true};
    if (!table.index || table.index->is_hidden) return readings;
    const FakeIndex& index = *table.index;
    IndexReading& reading = readings["k"] = {{index.in_optimizer}};
    if (is_lost_by_recounts() || !index.stored.empty()) reading.stored.cells["1"] = fmt::format("{}", index.figure());
    reading.overrides_engine = !is_lost_by_recounts() && !index.stored.empty();
    reading.is_unread = index.in_optimizer != index.figure();
    return readings;
  }
  std::map<std::string, Figures> stored(const TableInfo& info) override {
    const auto& index = call("stored figures", info.name).index;
    if (!index || (!is_lost_by_recounts() && index->stored.empty())) return {};
    return {{"k", {{{"1", fmt::format("{}", index->figure())}}}}};
  }
  IndexMeasurements measure(const TableInfo& info, const IndexReadings& /*believed*/,
                            const MeasureRequest& /*request*/) override {
    const FakeTable& table = call("measure", info.name);
    IndexMeasurements measured = {{"", {{RowsPerKey::about(info.rows)}}}};
    if (table.index && !table.index->is_hidden) measured["k"] = {{RowsPerKey::about(table.index->truth)}};
    return measured;
  }
  bool can_recount(const TableInfo& /*table*/) const override { return true; }
  bool is_lost_by_recounts() const override { return engine().kind == FakeKind::MySql; }
  std::optional<std::string> recount_in_queue(const TableInfo& info) override {
    FakeTable& table = call("recount in queue", info.name);
    if (engine().looks_until_recount == 0) return std::nullopt;
    if (--engine().looks_until_recount == 0) engine().recount_index(table);
    return "then";
  }
  Obstacle storing_obstacle(const TableInfo& /*table*/, const LoadOptions& /*load*/,
                            const FlushOptions& /*flush*/) override {
    return engine().index_obstacle;
  }
  Figures figures_for(const TableInfo& /*table*/, const Index& /*index*/,
                      const std::vector<double>& rows_per_key) override {
    return {{{"1", fmt::format("{}", rows_per_key.at(0))}}};
  }
  void store(const TableInfo& info, const Index& /*index*/, const Figures& figures,
             const LoadOptions& /*options*/) override {
    change("store index", info.name).index.value().stored = figures.of("1");
    call("done");
  }
  LastingCure lasting_cure(const TableInfo& /*table*/, const Index* /*index*/, const IndexReading& /*reading*/,
                           double /*shortfall*/) override {
    return {"too few pages", "ALTER TABLE t;"};
  }
  std::string unblocking_sql(const TableName& /*table*/, const std::string& /*index*/) override { return "ANALYZE t;"; }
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
  std::string constant(const Column& /*column*/, const std::string& value) override { return value; }
};

struct FakeWorkload : Part<Workload> {
  using Part::Part;
  Dialect dialect() const override { return {}; }
  std::string work_unit() const override { return "rows"; }
  std::optional<Blindness> blindness() override { return engine().blindness; }
  Readings read() override {
    call("statements");
    Readings readings{.unseen = engine().unseen};
    for (const auto& [digest, statement] : engine().statements)
      readings.statements.push_back({{digest}, statement.totals, engine().statements_epoch, statement.longest_seconds});
    return readings;
  }
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override {
    std::map<StatementKey, StatementText> found;
    for (const StatementKey& key : keys)
      found[key] = {engine().statements.at(key.digest).text, "", engine().statements.at(key.digest).cut_off};
    return found;
  }
  Obstacle cut_cause(const StatementKey& /*key*/) const override { return "cut statements"; }
  Views views() override { return engine().views; }
  std::vector<StatementSample> running() override {
    std::vector<StatementSample> samples;
    for (const auto& [digest, statement] : engine().statements) {
      // Only a long call is caught after it has run for a while.
      const bool is_long = statement.cut_off || std::isfinite(statement.time_limit);
      samples.push_back({.key = {digest},
                         .text = statement.whole_text.empty() ? statement.text : statement.whole_text,
                         .seconds = is_long ? std::min(statement.seconds(), statement.time_limit) : 0,
                         .cancel_sql = "KILL " + digest + ";"});
    }
    return samples;
  }
};

// A query's plan is its work, and is shown as a scan of t.
struct FakeRunner : Part<QueryRunner> {
  using Part::Part;
  bool can_hide_changes() const override { return engine().kind == FakeKind::Postgres; }
  // As with a transaction, a crash ends the changes too, and ANALYZE's row count stays.
  void privately(const std::function<void()>& work) override {
    const auto roll_back = [before = engine().tables](FakeEngine* server) {
      for (const auto& [name, table] : before)
        server->tables.at(name).stored = server->tables.at(name).in_optimizer = table.stored;
    };
    const std::unique_ptr<FakeEngine, decltype(roll_back)> transaction(&engine(), roll_back);
    work();
  }
  std::map<std::string, std::string> effects() override { return {}; }
  std::optional<std::string> plan(const TrialQuery& query, Duration /*limit*/) override {
    return fmt::format("{}", statement_of(query).work());
  }
  std::optional<Plan> explain(const TrialQuery& /*query*/, Duration /*limit*/, Detail detail) override {
    return Plan{{.kind = PlanStep::Kind::FullScan, .table = {"app", "t"}, .alias = "t"}, detail == Detail::Actuals};
  }
  std::optional<double> estimate(const TrialQuery& /*query*/, Duration /*limit*/) override { return 10'000; }
  std::optional<double> work(const TrialQuery& query, Duration /*limit*/) override {
    return statement_of(query).work();
  }
  std::optional<QueryRun> run(const TrialQuery& query, Duration limit) override {
    call("run");
    const FakeStatement& statement = statement_of(query);
    const Duration took = from_seconds(statement.work() * statement.slowness() / 1e6);
    return took > limit ? std::nullopt : std::optional(QueryRun{took, 0, {statement.rows()}});
  }
  std::optional<Row> select(const TrialQuery& /*query*/, Duration /*limit*/) override { return std::nullopt; }

 private:
  const FakeStatement& statement_of(const TrialQuery& query) const {
    for (const auto& [digest, statement] : engine().statements) {
      if (statement.text == query.text.sql || statement.whole_text == query.text.sql) return statement;
    }
    throw ServerError(ServerError::Kind::Statement, "syntax error");
  }
};

struct FakeTuning : Tuning {
  std::string table_sql(const TableName& table, const std::string& /*alias*/) const override { return table.table; }
  std::vector<Tweak> tweaks(const TrialQuery& /*query*/, const Plan& /*plan*/,
                            const std::map<TableName, TableInfo>& /*tables*/, const std::string& /*role*/) override {
    return {};
  }
  std::string analyze_sql(const TableName& table, const Strings& /*columns*/) const override {
    return "ANALYZE " + table.table + ";";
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
  void publish(const RowSource& /*source*/, const TableName& table, const std::vector<PublishedRow>& rows,
               Extent extent) override {
    call("publish " + table.table);
    schema().erase(table);
    if (extent == Extent::All) engine().notes.erase(table);
    for (const PublishedRow& row : rows) {
      if (row.kind == PublishedRow::Kind::Table) schema()[table] = row.content_digest();
      if (is_note(row.item)) engine().notes[table][row.item] = row.histogram().value_or("");
    }
    call("done");
  }
  std::optional<std::string> note(const TableName& table, const std::string& item) override {
    call("note " + table.table);
    const auto& notes = engine().notes[table];
    return notes.contains(item) ? std::optional(notes.at(item)) : std::nullopt;
  }
  std::optional<std::vector<RowSource>> sources() override {
    if (!engine().published) return std::nullopt;
    return std::vector<RowSource>{{"s"}};
  }
  void withdraw(const RowSource& /*source*/) override { schema().clear(); }
  std::string drop() override {
    call("drop");
    engine().published.reset();
    engine().notes.clear();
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

Connector FakeEngine::connector() {
  return [this](const ServerOptions& /*options*/, const Stop& stop) {
    const auto connection = std::make_shared<FakeConnection>(*this, stop);
    connection->call("connect");
    const std::map<FakeKind, Renewal> renewals = {{FakeKind::MariaDb, renew_on_mariadb},
                                                  {FakeKind::MySql, renew_on_mysql},
                                                  {FakeKind::Postgres, renew_on_postgres}};
    return std::make_unique<Server>(
        Server{.session = connection,
               .role = std::make_unique<FakeRole>(*connection),
               .counters = std::make_unique<FakeCounters>(*connection),
               .catalog = std::make_unique<FakeCatalog>(*connection),
               .sampler = std::make_unique<FakeSampler>(*connection),
               .statistics = std::make_unique<FakeStatistics>(*connection),
               .row_counts = std::make_unique<FakeRowCounts>(*connection),
               .indexes = kind == FakeKind::Postgres ? nullptr : std::make_unique<FakeIndexes>(*connection),
               .renew = renewals.at(kind),
               .explainer = std::make_unique<FakeExplainer>(*connection),
               .workload = std::make_unique<FakeWorkload>(*connection),
               .runner = std::make_unique<FakeRunner>(*connection),
               .tuning = std::make_unique<FakeTuning>(),
               .publisher = std::make_unique<FakePublisher>(*connection),
               .setup = std::make_unique<FakeSetup>()});
  };
}

}  // namespace histkeeper::test
