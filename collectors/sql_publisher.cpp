#include "collectors/sql_publisher.h"

#include <fmt/format.h>

#include "sql/files.h"

namespace histkeeper {
namespace {

// Keeps a statement of the largest histograms under the smallest default packet size.
constexpr size_t kRowsPerInsert = 8;

// A server's own table is the same under whatever name the server is configured.
std::string group_key(const RowSource& source, const TableName& table) {
  const std::string name =
      Json::array({source.on_hub, source.on_hub || table.table.empty() ? source.server : "", table.schema, table.table})
          .dump();
  return digest(name) + digest(std::string(name.rbegin(), name.rend()));
}

}  // namespace

std::optional<std::string> SqlPublisher::script(int64_t version) const {
  const auto text = find_sql_file(fmt::format("{}/{}.sql", folder_, version));
  if (!text) return std::nullopt;
  return replace_all(*text, "@extschema@", connection_.identifier(name()));
}

Strings SqlPublisher::view_names() const {
  const std::string lead = "VIEW " + connection_.identifier(name()) + ".";
  Strings views;
  for (int64_t version = 1; const auto text = script(version); ++version) {
    for (size_t at = 0; (at = text->find(lead, at)) != std::string::npos;) {
      at += lead.size();
      const std::string view = replace_all(text->substr(at, text->find(' ', at) - at), "`", "");
      if (!contains(views, view)) views.push_back(view);
    }
  }
  return views;
}

void SqlPublisher::require_known(int64_t found) const {
  if (found > 0 && !script(found)) {
    throw Error(
        fmt::format("the schema {} has version {}, from a newer histkeeper; upgrade histkeeper", name(), found));
  }
}

bool SqlPublisher::upgrade_from(int64_t found, const std::function<void(int64_t)>& install) {
  require_known(found);
  for (version_ = found; script(version_ + 1) && (version_ == 0 || !upgrade_refused_);) {
    try {
      install(version_ + 1);
      ++version_;
    } catch (const ServerError& error) {
      using Kind = ServerError::Kind;
      const bool refused =
          error.kind() == Kind::Denied || error.kind() == Kind::Missing || error.kind() == Kind::Statement;
      if (version_ == 0 || !refused) throw;
      upgrade_refused_ = true;
    }
  }
  return version_ > found;
}

std::string SqlPublisher::where_from(const RowSource& source) const {
  return fmt::format(" WHERE {} = {} AND {} = {}", connection_.identifier("server_name"),
                     connection_.literal(source.server), connection_.identifier("from_hub"), source.on_hub);
}

std::map<TableName, std::string> SqlPublisher::published_tables(const RowSource& source) {
  std::map<TableName, std::string> digests;
  for (const Row& row : connection_.query("SELECT schema_name, table_name, digest FROM " +
                                          table_for(PublishedRow::Kind::Table) + where_from(source)))
    digests[{row.text(0), row.text(1)}] = row.text(2);
  return digests;
}

std::string SqlPublisher::table_for(PublishedRow::Kind kind) const {
  return table(kPublishedTables.at(static_cast<size_t>(kind)));
}

std::string SqlPublisher::insert_statement(const RowSource& source, const std::string& group,
                                           const std::vector<const PublishedRow*>& rows) const {
  const auto value = [&](const Cell& cell) { return cell ? connection_.literal(valid_utf8(*cell)) : "NULL"; };
  const auto tuple = [&](const PublishedRow* row) {
    std::string values = join(row->values, ", ", [&](const auto& field) { return value(field.second); });
    if (row->histogram) values += ", " + value(storable_json(row->histogram().value_or("null")));
    return fmt::format("({}, {}, {})", connection_.literals({group, row->item, row->content_digest()}), source.on_hub,
                       values);
  };
  const PublishedRow& first = *rows.front();
  Strings columns = {"group_key", "item", "digest", "from_hub"};
  for (const auto& field : first.values) columns.emplace_back(field.first);
  if (first.histogram) columns.emplace_back("histogram");
  return fmt::format("{} INTO {} ({}) VALUES {}{}", insert_verb(), table_for(first.kind),
                     connection_.identifiers(columns), join(rows, ", ", tuple), kSignature);
}

void SqlPublisher::publish(const RowSource& source, const TableName& table, const std::vector<PublishedRow>& rows,
                           Extent extent) {
  using Kind = PublishedRow::Kind;
  const std::string group = group_key(source, table);
  const std::string in_group =
      fmt::format(" WHERE {} = {}", connection_.identifier("group_key"), connection_.literal(group));
  Strings selects;
  for (size_t kind = 0; kind < tables().size(); ++kind) {
    if (extent == Extent::Status && static_cast<Kind>(kind) != Kind::Table) continue;
    selects.push_back(
        fmt::format("SELECT {}, item, digest FROM {}{}", kind, table_for(static_cast<Kind>(kind)), in_group));
  }
  std::map<Kind, std::map<std::string, std::string>> outdated;
  for (const Row& row : connection_.query_often(join(selects, " UNION ALL ")))
    outdated[static_cast<Kind>(row.integer(0))][row.text(1)] = row.text(2);
  if (extent == Extent::AllButNotes)
    std::erase_if(outdated[Kind::Version], [](const auto& item) { return is_note(item.first); });

  std::vector<std::vector<const PublishedRow*>> inserts;
  for (const PublishedRow& row : rows) {
    if (static_cast<size_t>(row.kind) >= tables().size()) continue;
    auto& existing = outdated[row.kind];
    if (const auto found = existing.find(row.item); found != existing.end() && found->second == row.content_digest()) {
      existing.erase(found);
      continue;
    }
    if (inserts.empty() || inserts.back().front()->kind != row.kind ||
        (row.histogram && inserts.back().size() == kRowsPerInsert))
      inserts.emplace_back();
    inserts.back().push_back(&row);
  }
  std::erase_if(outdated, [](const auto& entry) { return entry.second.empty(); });
  if (inserts.empty() && outdated.empty()) return;
  transaction([&] {
    for (const auto& [kind, items] : outdated) {
      connection_.query(fmt::format(
          "DELETE FROM {}{} AND {} IN ({}){}", table_for(kind), in_group, connection_.identifier("item"),
          join(items, ", ", [&](const auto& item) { return connection_.literal(item.first); }), kSignature));
    }
    for (const auto& batch : inserts) connection_.query(insert_statement(source, group, batch));
  });
}

std::optional<std::string> SqlPublisher::note(const TableName& table, const std::string& item) {
  if (!find_tables()) return std::nullopt;
  const auto rows = connection_.try_query(
      fmt::format("SELECT histogram FROM {} WHERE group_key = {} AND item = {}", table_for(PublishedRow::Kind::Version),
                  connection_.literal(group_key({}, table)), connection_.literal(item)),
      {ServerError::Kind::Missing, ServerError::Kind::Denied, ServerError::Kind::Statement});
  return rows && !rows->empty() ? rows->front().cells.at(0) : std::nullopt;
}

std::optional<std::vector<RowSource>> SqlPublisher::sources() {
  const int64_t on_server = version();
  if (on_server == 0 || !find_tables()) return std::nullopt;
  require_known(on_server);
  version_ = on_server;
  std::vector<RowSource> found;
  for (const Row& row : connection_.query("SELECT DISTINCT server_name, from_hub FROM " +
                                          table_for(PublishedRow::Kind::Table) + " ORDER BY 1"))
    found.push_back({row.text(0), row.flag(1)});
  return found;
}

void SqlPublisher::withdraw(const RowSource& source) {
  transaction([&] {
    for (const std::string_view each : tables())
      connection_.query("DELETE FROM " + table(each) + where_from(source) + kSignature);
  });
}

}  // namespace histkeeper
