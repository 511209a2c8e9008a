#include "collectors/mysql_common/change_capture.h"

#include <fmt/format.h>
#include <algorithm>

namespace histkeeper {
namespace {

bool is_named_after_a_tool(const std::string& account) {
  const Strings tools = {"debezium", "dbz",   "cdc",     "maxwell",  "canal",
                         "kafka",    "flink", "airbyte", "fivetran", "datastream"};
  return std::ranges::any_of(tools,
                             [&](const std::string& tool) { return lower(account).find(tool) != std::string::npos; });
}

}  // namespace

std::optional<Risk> change_capture_risk(const LogReaders& readers, const LoggedWork& logged) {
  Strings named;
  std::ranges::copy_if(readers.accounts, std::back_inserter(named), is_named_after_a_tool);
  const bool has_stranger = readers.accounts.size() > readers.registered_replicas.value_or(readers.accounts.size());
  Strings dangers;
  if (logged.histogram_statements) dangers.emplace_back("before 3.3 stops at the ANALYZE that loads a histogram");
  if (logged.views) dangers.emplace_back("before 3.5 may stop at the stats schema's views");
  if (logged.writes_as_statements)
    dangers.emplace_back("1.x may stop at writes that are logged as statements, unless `row_events: true`");
  if ((named.empty() && !has_stranger) || dangers.empty()) return std::nullopt;
  return Risk{fmt::format(
      "{} looks like change data capture. Debezium {}. Set schema.history.internal.skip.unparseable.ddl=true on the "
      "connector, or keep histkeeper out of the log with `replicate: false` and `publish: false`",
      named.empty() ? "a reader of the binary log that has not registered as a replica"
                    : "the binary log's reader " + join(named, ", "),
      join(dangers, "; "))};
}

}  // namespace histkeeper
