#include <fmt/format.h>

#include "daemon/jobs.h"

namespace histkeeper {
namespace {

InstalledHistogram fit_to_column(InstalledHistogram installed, const Column& column, Server& server) {
  Histogram& histogram = installed.histogram;
  const ValueType& type = column.type;
  if (!column.skipped.empty())
    throw UsageError(fmt::format("{} can have no histogram: {}", column.name, column.skipped));
  const bool integers = histogram.data_type <= DataType::Uint && type.data_type <= DataType::Uint;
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
    validate(histogram, server.ranker(column));
  } catch (const ServerError&) {
    throw;
  } catch (const Error& error) {
    throw UsageError(fmt::format("the histogram does not fit {}: {}", column.name, error.what()));
  }
  return installed;
}

}  // namespace

void restore_histograms(Ledger& ledger, const std::vector<Restoration>& restorations) {
  Server& server = ledger.context().server;
  TableState& table = ledger.table();
  for (const std::string& obstacle : {server.loading_obstacle(), server.read_only_reason()}) {
    if (!obstacle.empty()) throw Error("cannot restore: " + obstacle);
  }
  std::vector<InstalledHistogram> fitted;
  fitted.reserve(restorations.size());
  for (const Restoration& restoration : restorations)
    fitted.push_back(fit_to_column(restoration.histogram, ledger.info().column(restoration.column), server));

  const Stopwatch stopwatch;
  Refresh record{.table_id = table.id,
                 .started_at = ledger.context().clock(),
                 .reason = restorations.at(0).reason,
                 .method = "restore",
                 .outcome = "running"};
  table.needs_flush = server.needs_flush();
  ledger.commit(&record);
  const auto finish = [&](const char* outcome) {
    record.outcome = outcome;
    record.duration = stopwatch.elapsed();
    table.wanted_columns = static_cast<int64_t>(ledger.wanted().size());
    ledger.commit(&record);
  };
  try {
    for (size_t i = 0; i < restorations.size(); ++i) {
      const Column& column = ledger.info().column(restorations[i].column);
      server.load(ledger.info(), column, fitted[i], ledger.load_options());
      ledger.record(column, fitted[i], "restore", restorations[i].reason);
      ledger.state(column).pinned = true;
      ++record.installed;
    }
    ledger.update_marks();
    if (server.needs_recount(ledger.info())) ledger.recount();
  } catch (const ServerError& error) {
    record.detail =
        restorations.at(std::min<size_t>(record.installed, restorations.size() - 1)).column + ": " + error.what();
    table.needs_look = true;
    finish("failed");
    throw;
  }
  finish("installed");
}

}  // namespace histkeeper
