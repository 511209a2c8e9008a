#include "keeper/install/restore.h"

#include <fmt/format.h>

#include "keeper/install/installer.h"
#include "keeper/plan/transitions.h"

namespace histkeeper {
namespace {

InstalledHistogram fit_to_column(InstalledHistogram installed, const Column& column, Server& server) {
  Histogram& histogram = installed.histogram;
  const ValueType& type = column.type;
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

std::optional<ServerError> restore_histograms(TableRecord& record, std::vector<Restoration>& restorations,
                                              Purpose purpose) {
  Server& server = record.context().server;
  const StatisticsTraits traits = server.statistics->traits();
  std::vector<Change> changes;
  for (const auto& [name, histogram, reason, may_rebuild] : restorations) {
    const Column& column = record.info().column(name);
    if (column.skipped && purpose == Purpose::Restore && (histogram || !record.custody(column).is_ours()))
      throw UsageError(fmt::format("{} can have no histogram: {}", column.name, *column.skipped));
    if (((histogram && !may_rebuild) || traits.expects_statistics) && traits.loading_obstacle)
      throw Error("cannot restore: " + *traits.loading_obstacle);
    changes.push_back({&column,
                       histogram && purpose == Purpose::Restore ? fit_to_column(*histogram, column, server) : histogram,
                       reason});
    if (may_rebuild) changes.back().if_refused = Change::IfRefused::Rebuild;
  }
  if (const Obstacle obstacle = server.role->read_only_reason()) throw Error("cannot restore: " + *obstacle);

  Installer installer(record, purpose, Origin::Restore, restorations.at(0).reason);
  const auto work = [&] {
    // Afterwards, a recount would have the server rebuild a histogram that it keeps current by itself.
    if (server.row_counts->is_reset_by_loads(record.info())) installer.recount();
    const Refusals refusals = installer.install(changes);
    for (Restoration& restoration : restorations) {
      if (!restoration.may_rebuild || !refusals.contains(restoration.column)) continue;
      restoration.reason =
          "rebuilt its earlier histogram with the server's own ANALYZE, because " + refusals.at(restoration.column);
      installer.explain(restoration.column + ": " + restoration.reason);
    }
  };
  installer.run(changes.size(), work,
                [&](RefreshOutcome /*outcome*/) { on_columns_chosen(record.table(), std::ssize(record.wanted())); });
  auto flush_failure = installer.flush();
  if (installer.log().outcome != RefreshOutcome::Installed) throw Error(installer.log().detail.text());
  return flush_failure;
}

void put_pinned_back(TableRecord& record) {
  const StatisticsTraits traits = record.context().server.statistics->traits();
  if (!traits.analyzes_by_itself || traits.loading_obstacle || record.info().left_to_analyze) return;
  std::vector<Change> changes;
  for (const Column& column : record.info().columns) {
    const ColumnState& state = record.state(column);
    if (column.skipped || !state.custody.is_pinned() || state.version == state.pinned_version) continue;
    if (auto pinned = record.stored(column, state.pinned_version))
      changes.push_back({&column, std::move(pinned), "", state.pinned_version});
  }
  if (changes.empty()) return;
  Installer(record, Purpose::Rollback, Origin::Restore, "an ANALYZE had replaced pinned statistics").run(changes);
}

std::optional<InstalledHistogram> others_histogram(TableRecord& record, const Column& column, int64_t version) {
  auto histogram = record.stored(column, version);
  return histogram && record.context().server.statistics->is_signed(*histogram) ? std::nullopt : histogram;
}

Restoration original_of(TableRecord& record, const Column& column) {
  const ColumnState& state = record.state(column);
  for (const Version& version : record.context().store.versions(record.table().id)) {
    if (version.column != column.name ||
        (state.custody.is_untouched() ? version.version != state.version : !version.original))
      continue;
    if (version.signature != column.signature())
      return {column.name, std::nullopt, "removed its histogram, as the original was made before its type changed"};
    if (auto histogram = others_histogram(record, column, version.version))
      return {column.name, std::move(histogram), "restored the original", true};
  }
  return {column.name, std::nullopt,
          state.others_version ? "removed its histogram, as it had none before"
                               : "removed its histogram, as this store does not know the original"};
}

}  // namespace histkeeper
