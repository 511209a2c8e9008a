#include "store/store.h"

#include <filesystem>
#include <thread>

#include "daemon/guard/experiment.h"
#include "keeper/plan/custody_text.h"
#include "sql/files.h"
#include "support/checks.h"

namespace histkeeper::test {

class Stores : public ::testing::Test {
 protected:
  std::string refusal() const {
    return error_of<StoreError>([&] { Store(path, Store::Open::OrCreate).verify(); });
  }

  TempDir dir;
  std::string path = dir.path("state.db");
};

TEST_F(Stores, ArePrivateAndKeepWhatTheyAreGiven) {
  TableState table{.server = "s",
                   .name = {"a'b", std::string("c\0d", 3)},
                   .rows = 1.5,
                   .changes = {.since_refresh = INT64_MAX},
                   .pending = {.refresh = {CauseKind::Drift, "why"}},
                   .upkeep = {.last_check = kMonday}};
  Store(path, Store::Open::OrCreate).save(table);
  EXPECT_EQ(std::filesystem::status(path).permissions(), std::filesystem::perms(0600));
  EXPECT_EQ(Database(path).value<std::string>("PRAGMA journal_mode"), "wal");
  EXPECT_TRUE(Store(path, Store::Open::Existing).table("s", table.name) == table);
}

TEST_F(Stores, RollBackAFailedTransactionAndLeaveAScratchCopysFileAlone) {
  Store store(path, Store::Open::OrCreate);
  ServerState server{.name = "s"};
  EXPECT_THROW(store.transaction([&] {
    store.save(server);
    throw Error("failed");
  }),
               Error);
  Store(path, Store::Open::Scratch).save(server);
  EXPECT_TRUE(store.servers().empty());
}

TEST_F(Stores, PruneAllButCurrentPinnedAndOriginalVersions) {
  Store store(path, Store::Open::OrCreate);
  TableState table{.server = "s"};
  store.save(table);
  ColumnState column{
      .table_id = table.id, .name = "c", .version = 5, .custody = {.care = Care::Pinned}, .pinned_version = 3};
  store.save(column);
  for (int i = 1; i <= 9; ++i) {
    Version version{
        .table_id = table.id, .column = "c", .version = i, .created_at = kMonday + (i * 1h), .original = i == 1};
    store.add_version(version, {});
  }
  const auto kept = [&] {
    return join(store.versions(table.id), " ", [](const Version& version) { return std::to_string(version.version); });
  };
  store.prune(table, {3, 3, kNever});
  EXPECT_EQ(kept(), "9 8 7 5 3 1");
  store.prune(table, {3, 3, kMonday + 24h});
  EXPECT_EQ(kept(), "9 5 3 1");
}

TEST_F(Stores, PruneNothingThatAnUndoARollbackOrAWatchedStatementNeeds) {
  Store store(path, Store::Open::OrCreate);
  TableState table{.server = "s", .name = {"app", "t"}};
  store.save(table);
  ColumnState column{.table_id = table.id,
                     .name = "c",
                     .version = 9,
                     .custody = {.care = Care::HeldBack},
                     .others_version = 2,
                     .review = {.earlier_version = 4, .suspect_version = 6}};
  store.save(column);
  StatementState statement{.server = "s", .installs = {{{table.name, column.id(), 7}}}};
  store.save(statement);
  for (int i = 1; i <= 9; ++i)
    store.add_version({.table_id = table.id, .column = "c", .version = i, .created_at = kMonday}, {});
  store.prune(table, {1, 1, kMonday + 24h});
  EXPECT_EQ(join(store.versions(table.id), " ", [](const Version& version) { return std::to_string(version.version); }),
            "9 7 6 4 2");
}

TEST_F(Stores, OfTheSecondFormatOpenWhole) {
  dir.write("state.db", "");
  Database(path).run_script(read_file(SOURCE_DIR "/sql/store/1.sql") + read_file(SOURCE_DIR "/sql/store/2.sql") +
                            read_file(SOURCE_DIR "/tests/store/format-2.sql") + R"(
      UPDATE columns SET on_trial = 1 WHERE name = 'replaced';
      UPDATE columns SET held = 1, held_until = 5 WHERE name = 'twice';
      INSERT INTO journal VALUES (1, 'fresh', 'int(11) ', 2, '', 'remove', 'refresh', 'sample', '', '', '', 0, 0);
      PRAGMA user_version = 2; PRAGMA application_id = 1212895314)");
  Store store(path, Store::Open::Existing);
  const TableState table = store.tables_on_trial("shop").at(0);
  EXPECT_EQ(join(store.columns(table.id), ", ",
                 [](const ColumnState& column) {
                   return fmt::format("{} {} {} {} {}", column.name, column.version, name_of(column.custody.owner),
                                      column.others_version.value_or(-1), name_of(column.custody.care));
                 }),
            "id 0 untouched 0 maintained, fresh 2 histkeeper 0 maintained, replaced 3 histkeeper 1 maintained, theirs "
            "3 others 3 maintained, "
            "twice 4 histkeeper 3 held_back, pinned 2 histkeeper 0 pinned, code 0 histkeeper 0 maintained");
  EXPECT_EQ(join(store.journal(table.id), ", ",
                 [](const JournalEntry& entry) { return entry.statistic.name + " " + name_of(entry.purpose); }),
            "fresh refresh, replaced trial");
  EXPECT_EQ(store.versions(table.id).size(), 16);
  EXPECT_EQ(store.refreshes(table.id).size(), 4);
  EXPECT_TRUE(store.version(table.id, "fresh", 1).value_or(Version{}).replaced_none);
}

TEST_F(Stores, OfTheThirdFormatKeepTheirStatementsAndImpacts) {
  dir.write("state.db", "");
  Database(path).run_script(read_file(SOURCE_DIR "/tests/store/format-1.sql") + std::string(sql_file("store/2.sql")) +
                            std::string(sql_file("store/3.sql")) +
                            R"(PRAGMA user_version = 3; UPDATE servers SET engine = 'PostgreSQL', version = '18.4';
         INSERT INTO statements (server, digest, schema_name, text, default_schema, cut_off, totals, epoch, last_called, baseline,
                                 installs, installed_at, since_install, impact_id, experiment, fruitless_experiments, next_experiment)
         VALUES ('shop', '7', '', 'SELECT 1', '', 0, '', '', 0, '2 20 2 1 1 200 2.4 5.7', '[["app","orders","status",1]]', 0, '', 1, '', 0, 0);
         INSERT INTO impacts (server, digest, schema_name, installs, installed_at, measured_at, unit, before_install, after_install, effect)
         SELECT server, digest, '', installs, 0, 0, 'blocks', baseline, baseline, 'rolled_back' FROM statements)");
  Store store(path, Store::Open::Existing);
  const StatementState statement = store.statements("shop").at(0);
  EXPECT_TRUE(statement.known_by_aliases);
  EXPECT_EQ(statement.baseline.work_per_call(), 10);
  const Impact impact = store.impacts("shop").at(0);
  EXPECT_EQ(impact.installs.text() + " " + name_of(impact.measure), "app.orders.status work");
  EXPECT_EQ(store.server("shop").guarded_percent, std::nullopt);
}

TEST_F(Stores, OfTheSeventhFormatOpenWhole) {
  dir.write("state.db", "");
  for (int format = 1; format <= 7; ++format)
    Database(path).run_script(std::string(sql_file(fmt::format("store/{}.sql", format))));
  Database(path).run_script(read_file(SOURCE_DIR "/tests/store/format-7.sql") +
                            "PRAGMA user_version = 7; PRAGMA application_id = 1212895314");
  Store store(path, Store::Open::Existing);
  const TableState shops = store.tables("shop").at(0);
  const ColumnState held = store.columns(shops.id).back();
  EXPECT_EQ(held.custody.care, Care::HeldBack);
  EXPECT_EQ(held.custody.hold.rollbacks, 1);
  EXPECT_EQ(format_rfc3339(held.custody.hold.until), "2027-01-02T09:37:28Z");
  EXPECT_THAT(care_text(held), HasSubstr("slowed down statement 865185579790"));

  const TableState table = store.tables("shop").at(1);
  const ColumnState pinned = store.columns(table.id).back();
  EXPECT_TRUE(pinned.custody.is_pinned());
  EXPECT_EQ(pinned.pinned_version, 2);
  EXPECT_EQ(pinned.others_version, 1);
  EXPECT_EQ(store.versions(table.id).size(), 3);
  EXPECT_EQ(store.refreshes(table.id).size(), 3);
  std::vector<Period> periods = store.periods(table.id);
  std::erase_if(periods, [&](const Period& period) { return period.statistic != pinned.id(); });
  EXPECT_EQ(join(periods, ", ",
                 [](const Period& period) {
                   return fmt::format("{} {} {}", period.version, period.since.time_since_epoch().count(),
                                      period.until.time_since_epoch().count());
                 }),
            "2 1798882220885381 0, 1 1798882220614892 1798882220885381");
  const IndexState row_count = store.indexes(table.id).front();
  EXPECT_EQ(row_count.ours.of(kRowCountCell) + " " + row_count.others.of(kRowCountCell), "130000 100000");
  const IndexState index = store.indexes(table.id).back();
  EXPECT_EQ(index.ours.of("1"), "32500.0000");
  EXPECT_EQ(index.others.cells.size(), 2);
  EXPECT_TRUE(row_count.custody.is_ours() && index.custody.is_ours() && index.is_corrected());
  EXPECT_EQ(index.prefixes.items.at(0).installed, 32'500);

  const std::vector<StatementState> statements = store.statements("shop");
  EXPECT_EQ(statements.at(0).installs.text(), "app.t.channel, app.t index by_channel");
  EXPECT_EQ(Experiment::deserialize(statements.at(1).experiment).withdrawn().text(), "app.shops.c");
  EXPECT_EQ(store.impacts("shop").at(0).effect, Effect::RolledBack);
  EXPECT_EQ(store.firing_alerts().at(0).kind, AlertKind::PlanRegression);
}

TEST_F(Stores, ThatAreNewerForeignOrDamagedAreRefusedUntouched) {
  const auto expect_refusal = [&](const char* message) {
    const std::string before = read_file(path);
    EXPECT_THAT(refusal(), HasSubstr(message));
    EXPECT_TRUE(read_file(path) == before) << message;
  };
  Store(path, Store::Open::OrCreate).verify();
  const std::string sound = read_file(path);
  Database(path).run_script("PRAGMA user_version = 99");
  expect_refusal("from a newer histkeeper");
  dir.write("state.db", sound.substr(0, 20480) + std::string(sound.size() - 20480, '\x55'));
  expect_refusal("damaged");
  dir.write("state.db", std::string(5000, 'x'));
  expect_refusal("is not a store");
  dir.write("state.db", "");
  Database(path).run_script("CREATE TABLE theirs (a)");
  expect_refusal("another program's");
}

TEST_F(Stores, CanBeCreatedByManyAtOnce) {
  for (int round = 0; round < 10; ++round) {
    const std::string fresh = dir.path(std::to_string(round));
    std::vector<std::jthread> openers(4);
    for (auto& opener : openers)
      opener = std::jthread([&] { EXPECT_NO_THROW(Store(fresh, Store::Open::OrCreate).verify()); });
  }
}

TEST_F(Stores, SayWhenTheyAreLocked) {
  Store store(path, Store::Open::OrCreate);
  Database other(path);
  other.run("BEGIN IMMEDIATE");
  ServerState server{.name = "s"};
  EXPECT_THAT(error_of([&] { store.save(server); }), HasSubstr("is locked by another program"));
}

TEST_F(Stores, OfTheFirstFormatLearnWhatTheirTextsMayQuote) {
  dir.write("state.db", "");
  Database(path).run_script(read_file(SOURCE_DIR "/tests/store/format-1.sql") +
                            "UPDATE tables SET last_error = 'cannot take hush', next_reason = 'unchanged';"
                            "UPDATE refreshes SET reason = 'status: 2% hold \"hush\"'");
  Store store(path, Store::Open::Existing);
  const TableState table = store.tables("shop").at(0);
  for (const Remark& remark : {table.failure.error, store.refreshes(table.id).at(0).reason}) {
    EXPECT_THAT(remark.text(), HasSubstr("hush"));
    EXPECT_THAT(remark.without_values(), Not(HasSubstr("hush")));
    EXPECT_THAT(remark.quoted_columns(), ::testing::Contains("status"));
  }
  EXPECT_EQ(table.plan.reason.without_values(), "unchanged");
}

TEST_F(Stores, OfTheFirstFormatOpenWhole) {
  dir.write("state.db", "");
  Database(path).run_script(read_file(SOURCE_DIR "/tests/store/format-1.sql"));
  Store store(path, Store::Open::Existing);
  const TableState table = store.tables("shop").at(0);
  EXPECT_EQ(table.name.text(), "app.orders");
  EXPECT_EQ(store.refreshes(table.id).size(), 2);
  EXPECT_EQ(store.columns(table.id).back().custody.owner, Owner::Histkeeper);
  EXPECT_THAT(store.version_body(table.id, "status", 2).value_or(VersionBody{}).histogram, HasSubstr("\"lost\""));
  EXPECT_EQ(store.definition(table.id).value_or(TableInfo{}).columns.size(), 2);
}

}  // namespace histkeeper::test
