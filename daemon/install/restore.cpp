#include "daemon/install/restore.h"

#include <fmt/format.h>

#include "daemon/install/installer.h"
#include "daemon/plan/transitions.h"

namespace histkeeper {
namespace {

InstalledHistogram fit_to_column(InstalledHistogram installed, const Column& column, Server& server) {
  Histogram& histogram = installed.histogram;
  const ValueType& type = column.type;
  if (column.skipped) throw UsageError(fmt::format("{} can have no histogram: {}", column.name, *column.skipped));
  const bool integers = is_integer(histogram.data_type) && is_integer(type.data_type);
  if ((histogram.data_type != type.data_type && !integers) ||
      (type.data_type == DataType::String && (histogram.collation_id == kBinaryCollation) != type.is_binary())) {
    throw UsageError(fmt::format("{} is {}, but the histogram is of type {}", column.name, column.sql_type,
                                 kDataTypeNames(histogram.data_type)));
  }
  histogram.data_type = type.data_type;
  histogram.collation_id = type.collation_id;
  try {
    for (const std::string& bound : histogram.bounds()) {
      if (type.is_binary() && (!bound.starts_with("0x") || "0x" + to_hex(from_hex(bound.substr(2))) != bound))
        throw Error(in_quotes(bound) + " is not 0x and upper-case hexadecimal digits");
    }
    validate(histogram, server.catalog->ranker(column));
  } catch (const ServerError&) {
    throw;
  } catch (const Error& error) {
    throw UsageError(fmt::format("the histogram does not fit {}: {}", column.name, error.what()));
  }
  return installed;
}

}  // namespace

std::optional<ServerError> restore_histograms(TableRecord& record, const std::vector<Restoration>& restorations,
                                              Purpose purpose) {
  Server& server = record.context().server;
  const StatisticsTraits traits = server.statistics->traits();
  std::vector<Change> changes;
  for (const auto& [name, histogram, reason] : restorations) {
    const Column& column = record.info().column(name);
    if ((histogram || traits.self_analyzing) && traits.loading_obstacle)
      throw Error("cannot restore: " + *traits.loading_obstacle);
    changes.push_back(
        {&column, histogram ? std::optional(fit_to_column(*histogram, column, server)) : std::nullopt, reason});
  }
  if (const Obstacle obstacle = server.role->read_only_reason()) throw Error("cannot restore: " + *obstacle);

  Installer installer(record, purpose, Origin::Restore, restorations.at(0).reason);
  const auto work = [&] {
    // Afterwards, a recount would have the server rebuild a histogram that it keeps current by itself.
    if (server.statistics->needs_recount(record.info())) recount_rows(record);
    installer.install(changes);
  };
  installer.run(changes.size(), work,
                [&](RefreshOutcome /*outcome*/) { on_columns_chosen(record.table(), std::ssize(record.wanted())); });
  auto flush_failure = installer.flush();
  if (installer.log().outcome != RefreshOutcome::Installed) throw Error(installer.log().detail.text());
  return flush_failure;
}

void put_pinned_back(TableRecord& record) {
  const StatisticsTraits traits = record.context().server.statistics->traits();
  if (!traits.self_analyzing || traits.loading_obstacle || record.info().left_to_analyze) return;
  std::vector<Change> changes;
  for (const Column& column : record.info().columns) {
    const ColumnState& state = record.state(column);
    if (!state.pinned || state.version == state.pinned_version) continue;
    if (auto pinned = record.stored(column, state.pinned_version))
      changes.push_back({&column, std::move(pinned), "", state.pinned_version});
  }
  if (changes.empty()) return;
  Installer(record, Purpose::Rollback, Origin::Restore, "an ANALYZE had replaced pinned statistics").run(changes);
}

Restoration original_of(TableRecord& record, const Column& column) {
  Store& store = record.context().store;
  const ColumnState& state = record.state(column);
  for (const Version& version : store.versions(record.table().id)) {
    if (version.column != column.name || (state.touched ? !version.original : version.version != state.version))
      continue;
    const auto body = store.version_body(version.table_id, column.name, version.version);
    if (!body || version.signature != column.signature())
      return {column.name, std::nullopt, "removed its histogram, as the original was made before its type changed"};
    return {column.name, from_body(*body, version.auto_update), "restored the original"};
  }
  return {column.name, std::nullopt, "removed its histogram, as it had none before"};
}

}  // namespace histkeeper
