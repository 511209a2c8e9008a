#include "collectors/mysql_common/catalog.h"

#include "collectors/mysql_common/definitions.h"

namespace histkeeper {
namespace {

// Index cardinalities change without DDL.
constexpr Duration kDescriptionLife = std::chrono::minutes(10);

// Enough for the tables that are refreshed again and again, and small beside ten thousand idle ones.
constexpr size_t kDescriptionsKept = 32;

}  // namespace

const TableInfo* CommonCatalog::recent_description(const TableName& name, std::string& definition) {
  std::erase_if(described_, [](const auto& entry) { return entry.second.age.elapsed() > kDescriptionLife; });
  // Each table would take a digest.
  if (connection_.mysql_traits().may_digest_prepared && connection_.digests().are_kept()) return nullptr;
  std::optional<Rows> created;
  try {
    created = connection_.query(connection_.indirect("SHOW CREATE TABLE " + connection_.qualified(name)));
  } catch (const ServerError& error) {
    if (error.kind() != ServerError::Kind::Denied && error.kind() != ServerError::Kind::Statement) throw;
    return nullptr;
  }
  definition = created->at(0).text(1);
  if (const size_t counter = definition.rfind(" AUTO_INCREMENT="); counter != std::string::npos) {
    definition.erase(counter, definition.find(' ', counter + 1) - counter);
  }
  definition = digest(definition);
  const auto found = described_.find(name);
  return found != described_.end() && found->second.definition == definition ? &found->second.table : nullptr;
}

TableInfo CommonCatalog::describe(const TableName& name) {
  // First, as it fails plainly on a locked, dropped or forbidden table, where information_schema only warns.
  connection_.query("SELECT 1 FROM " + connection_.qualified(name) + " LIMIT 0");
  std::string definition;
  const TableInfo* recent = recent_description(name, definition);
  TableInfo table = recent != nullptr ? *recent : read_definition(connection_, name);
  if (recent != nullptr) {
    read_table_size(connection_, table);
  } else {
    if (described_.size() >= kDescriptionsKept) described_.clear();
    described_[name] = {definition, table};
  }
  return table;
}

std::vector<Column> CommonCatalog::columns_now(const TableName& name) {
  std::string definition;
  const TableInfo* recent = recent_description(name, definition);
  return recent != nullptr ? recent->columns : read_columns(connection_, name);
}

Ranker CommonCatalog::ranker(const Column& column) {
  if (column.type.data_type != DataType::String || column.type.is_binary()) return local_ranker(column.type);
  return [this, column](const ValueViews& values) { return collations_.rank(column, values); };
}

}  // namespace histkeeper
