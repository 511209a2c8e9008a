#include "keeper/install/claims.h"

#include "keeper/install/stored_figures.h"
#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

using Earlier = Claims::OfColumn::Earlier;
constexpr EnumNames<Earlier, 3> kEarlierNames{{"none", "known", "unknown"}};

std::string claims_item() { return kNotePrefix + std::string("claims"); }
std::string earlier_item(const std::string& column) { return kNotePrefix + ("earlier:" + digest(column)); }

Claims stored_claims(Store& store, const TableState& table) {
  Claims claims{.table_id = table.id};
  for (const ColumnState& column : store.columns(table.id)) {
    if (!column.custody.is_ours()) continue;
    Claims::OfColumn& claim = claims.columns[column.name];
    claim.fingerprint = column.server_fingerprint;
    claim.origin = store.version(table.id, column.name, column.version).value_or(Version{}).origin;
    claim.earlier_version = column.others_version.value_or(0);
    if (column.others_version) claim.earlier = claim.earlier_version == 0 ? Earlier::None : Earlier::Known;
  }
  for (const IndexState& index : store.indexes(table.id)) {
    if (!index.ours.empty()) claims.figures[index.id()] = {index.ours, index.others};
  }
  return claims;
}

// The histogram is JSON inside a string, since the servers' JSON types respell numbers.
std::optional<Json> version_json(Store& store, int64_t table_id, const std::string& column, int64_t number) {
  const auto version = store.version(table_id, column, number);
  const auto body = store.version_body(table_id, column, number);
  if (!version || !body) return std::nullopt;
  return Json::object({{"signature", version->signature},
                       {"auto_update", version->auto_update},
                       {"histogram", body->histogram},
                       {"engine_form", body->engine_form}});
}

// `content` must change with the JSON.
PublishedRow note_row(const TableState& table, std::string item, const std::string& content,
                      std::function<Cell()> json) {
  return {.kind = PublishedRow::Kind::Version,
          .item = std::move(item),
          .values = {{"server_name", table.server},
                     {"schema_name", table.name.schema},
                     {"table_name", table.name.table},
                     {"column_name", ""},
                     {"version", "0"},
                     {"created_at", format_timestamp(Instant(std::chrono::days(1)))},
                     {"method", "note"},
                     {"reason", "what an undo from another store needs"},
                     {"table_rows", "0"}},
          .histogram = std::move(json),
          .salt = content};
}

Claims claims_from_json(const Json& json) {
  Claims claims{.named_by_url = json.at("named_by_url").as_bool(), .leadership = json.at("leadership").text()};
  for (const Json& column : json.at("columns").items()) {
    claims.columns[column.at("name").text()] = {.fingerprint = column.at("fingerprint").text(),
                                                .origin = names(Origin()).parse(column.at("method").text()),
                                                .earlier = kEarlierNames.parse(column.at("earlier").text())};
  }
  if (const Json* indexes = json.find("indexes")) {
    for (const Json& index : indexes->items())
      claims.figures[StatisticId::index(index.at("name").text())] = {Figures::deserialize(index.at("ours").text()),
                                                                     Figures::deserialize(index.at("others").text())};
  }
  if (const Json* row_count = json.find("row_count"))
    claims.figures[StatisticId::row_count()] = {row_count_figures(row_count->at("ours").text()),
                                                row_count_figures(row_count->at("others").text())};
  return claims;
}

}  // namespace

std::vector<PublishedRow> claim_notes(Store& store, const TableState& table, const ServerConfig& settings,
                                      const Policy& policy) {
  const Claims claims = stored_claims(store, table);
  if (claims.columns.empty() && claims.figures.empty() && !settings.named_by_url) return {};
  std::vector<PublishedRow> notes;
  Json columns = Json::array();
  for (const auto& [name, claim] : claims.columns) {
    const Earlier earlier = claim.earlier == Earlier::Known && policy.hides(name) ? Earlier::Unknown : claim.earlier;
    columns.push(Json::object({{"name", name},
                               {"fingerprint", claim.fingerprint},
                               {"method", name_of(claim.origin)},
                               {"earlier", kEarlierNames(earlier)}}));
    if (earlier != Earlier::Known) continue;
    const Version version = store.version(table.id, name, claim.earlier_version).value_or(Version{});
    notes.push_back(note_row(
        table, earlier_item(name), format_timestamp(version.created_at) + std::to_string(version.version),
        [&store, version]() -> Cell {
          return version_json(store, version.table_id, version.column, version.version).value_or(Json()).dump();
        }));
  }
  Json json = Json::object(
      {{"named_by_url", settings.named_by_url}, {"leadership", leadership_name(settings)}, {"columns", columns}});
  Json indexes = Json::array();
  for (const auto& [id, claim] : claims.figures) {
    if (id.kind == StatisticKind::Index) {
      indexes.push(
          Json::object({{"name", id.name}, {"ours", claim.ours.serialize()}, {"others", claim.others.serialize()}}));
    } else {
      json.set("row_count",
               Json::object({{"ours", claim.ours.of(kRowCountCell)}, {"others", claim.others.of(kRowCountCell)}}));
    }
  }
  if (!indexes.items().empty()) json.set("indexes", indexes);
  notes.push_back(note_row(table, claims_item(), json.dump(), [text = json.dump()] { return Cell(text); }));
  return notes;
}

std::optional<Claims> published_claims(Server& server, const TableName& table) {
  const auto note = server.publisher->note(table, claims_item());
  std::optional<Claims> claims;
  // A note that cannot be understood claims nothing.
  if (note) attempt([&] { claims = claims_from_json(Json::parse(*note)); });
  return claims;
}

std::vector<Claims> other_claims(const TableRecord& record) {
  const JobContext& context = record.context();
  std::vector<Claims> all;
  for (const TableState& namesake : context.store.namesakes(record.table()))
    all.push_back(stored_claims(context.store, namesake));
  if (auto published = published_claims(context.server, record.table().name)) all.push_back(std::move(*published));
  return all;
}

std::optional<InstalledHistogram> earlier_histogram(const TableRecord& record, const Claims& claims,
                                                    const Column& column) {
  const JobContext& context = record.context();
  const auto note = claims.table_id == 0
                        ? context.server.publisher->note(record.table().name, earlier_item(column.name))
                        : std::nullopt;
  std::optional<InstalledHistogram> histogram;
  attempt([&] {
    const auto json = note ? Json::parse(*note)
                           : version_json(context.store, claims.table_id, column.name,
                                          claims.columns.at(column.name).earlier_version);
    if (json && json->at("signature").text() == column.signature())
      histogram =
          from_body({json->at("histogram").text(), json->at("engine_form").text()}, json->at("auto_update").as_bool());
  });
  return histogram;
}

}  // namespace histkeeper
