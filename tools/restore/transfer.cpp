#include "tools/restore/transfer.h"

#include <fmt/format.h>

#include "stats/histogram_json.h"

namespace histkeeper {
namespace {

constexpr int kTransferFormat = 1;

InstalledHistogram read_one(const Json& json, const Column& column, Server& server) {
  const Json* ours = json.find("histkeeper");
  if (ours == nullptr) return {server.statistics->import(json, column)};
  InstalledHistogram read{histogram_from_json(json)};
  // After an edit, the buckets are what is meant, not the server's record of the old ones.
  if (ours->at("digest").text() == digest(to_json(read.histogram).dump()))
    read.engine_form = ours->at("engine-form").text();
  return read;
}

// As the mysql client prints it, the JSON may follow a column heading.
Json parse_transfer(const std::string& text) {
  const size_t heading_end = text.find('\n');
  const bool has_heading = heading_end != std::string::npos && lower(trim(text.substr(0, heading_end))) == "histogram";
  return Json::parse(has_heading ? text.substr(heading_end) : text);
}

}  // namespace

Json exported_histogram(const VersionBody& body) {
  Json json = to_json(histogram_from_json(Json::parse(body.histogram)));
  const std::string content = digest(json.dump());
  return json.set("histkeeper", Json::object({{"digest", content}, {"engine-form", body.engine_form}}));
}

Json exported_table(const TableName& table, Json columns) {
  return Json::object({{"histkeeper-export", kTransferFormat}, {"schema", table.schema}, {"table", table.table}})
      .set("columns", std::move(columns));
}

std::vector<Restoration> read_transfer(const std::string& text, const std::string& file, const std::string& column,
                                       const TableInfo& table, Server& server) {
  const std::string reason = "restored from " + file;
  try {
    const Json json = parse_transfer(text);
    const Json* format = json.find("histkeeper-export");
    if (format == nullptr) {
      if (column.empty()) throw Error("it holds one column's histogram; name the column, as SCHEMA.TABLE.COLUMN");
      return {{table.column(column).name, read_one(json, table.column(column), server), reason}};
    }
    if (format->as_number() != kTransferFormat) throw Error("it comes from a newer histkeeper");
    std::vector<Restoration> restorations;
    for (const Json& entry : json.at("columns").items()) {
      const std::string& name = entry.at("column").text();
      if (!column.empty() && name != table.column(column).name) continue;
      restorations.push_back(
          {table.column(name).name, read_one(entry.at("histogram"), table.column(name), server), reason});
    }
    if (restorations.empty())
      throw Error(column.empty() ? "it holds no histogram" : "it holds no histogram of " + column);
    return restorations;
  } catch (const ServerError&) {
    throw;
  } catch (const Error& error) {
    throw UsageError(fmt::format("{}: {}", file, error.what()));
  }
}

}  // namespace histkeeper
