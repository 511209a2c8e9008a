#include "daemon/guard/staleness.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/record/attempt.h"
#include "keeper/refresh/check.h"

namespace histkeeper {
namespace {

Installs drifted_columns(TableRecord& record, const StatementNames& names) {
  const TableState& table = record.table();
  Installs drifted;
  for (const Column& column : record.info().columns) {
    if (!record.state(column).assessment.drifted || names.use_of(table.name, column.name) <= Use::Possible) continue;
    drifted.items.push_back({.table = table.name,
                             .statistic = StatisticId::histogram(column.name),
                             .earlier_version = record.state(column).version,
                             .changed_by = Changer::Others,
                             .shift = {.text = "a sample shows that the data no longer fits the histogram"}});
  }
  return drifted;
}

}  // namespace

std::vector<TableName> unrefreshed_tables(ServerSession& session, const KnownStatement& known) {
  std::vector<TableName> tables;
  for (const TableName& name : known.tables) {
    const auto table = session.inventory().tables().find(name);
    if (table != session.inventory().tables().end() && !table->second.policy->refresh &&
        table->second.policy->guard != GuardMode::Off)
      tables.push_back(name);
  }
  return tables;
}

Installs stale_histograms(ServerSession& session, const KnownStatement& known) {
  const Watch& watch = session.watch();
  Installs stale;
  const auto look = [&](TableRecord& record) {
    const Policy& policy = record.context().policy;
    const TableState::Changes& changes = record.table().changes;
    const bool may_check = policy.drift && (!policy.window || policy.window->is_open(watch.now()));
    if (may_check && (changes.since_refresh > 0 || changes.maybe_uncounted) &&
        drifted_columns(record, known.names).items.empty())
      check_drift(record, watch.random_for(known.state.key.digest + format_timestamp(watch.now())));
    std::ranges::move(drifted_columns(record, known.names).items, std::back_inserter(stale.items));
  };
  // A statement on the tables of many schemas does not tell which of them its slow calls have used.
  const std::vector<TableName> tables = unrefreshed_tables(session, known);
  if (tables.size() > known.names.tables.size()) return {};
  for (const TableName& name : tables) attempt_in_table([&] { session.work_on(name, look); });
  return stale;
}

std::string advice_on_staleness(const Installs& stale) {
  std::set<std::string> tables;
  for (const Install& install : stale.items) tables.insert(" --table " + shell_word(install.table.text()));
  return fmt::format(
      "To refresh them, take the URL of an account that may change statistics, and run: histkeeper once --force{} URL",
      join(Strings(tables.begin(), tables.end()), ""));
}

}  // namespace histkeeper
