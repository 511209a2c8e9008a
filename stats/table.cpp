#include "stats/table.h"

#include <algorithm>

namespace histkeeper {

Columns pointers_to(const std::vector<Column>& columns) {
  Columns pointers;
  for (const Column& column : columns) pointers.push_back(&column);
  return pointers;
}

std::string Index::prefix_text(size_t length) const {
  Strings texts;
  for (size_t i = 0; i < length; ++i) {
    const std::string cut = parts[i].characters == 0 ? "" : "(" + std::to_string(parts[i].characters) + ")";
    texts.push_back(columns[i].empty() ? "an expression" : columns[i] + cut);
  }
  return join(texts, ", ");
}

const Index* TableInfo::find_index(std::string_view index) const {
  const auto found = std::ranges::find(indexes, index, &Index::name);
  return found == indexes.end() ? nullptr : &*found;
}

Strings TableInfo::column_names() const {
  Strings names;
  for (const Column& column : columns) names.push_back(column.name);
  return names;
}

const Column* TableInfo::find(std::string_view column) const {
  const auto found = std::find_if(columns.begin(), columns.end(), [&](const Column& c) { return c.name == column; });
  return found == columns.end() ? nullptr : &*found;
}

const Column& TableInfo::column(std::string_view wanted) const {
  if (const Column* exact = find(wanted)) return *exact;
  Strings names;
  for (const Column& candidate : columns) {
    if (lower(candidate.name) == lower(wanted)) return candidate;
    names.push_back(candidate.name);
  }
  throw UsageError(name.text() + " has no column " + in_quotes(wanted) + suggestion(wanted, names));
}

bool TableInfo::leads_an_index(const std::string& column) const {
  return std::any_of(indexes.begin(), indexes.end(), [&](const Index& index) {
    return !index.hash && !index.columns.empty() && index.columns.front() == column;
  });
}

std::string TableInfo::signature() const {
  return digest(join(columns, "\n", [](const Column& c) { return c.name + " " + c.signature(); }) + join(key, "\n"));
}

Json to_json(const TableInfo& table) {
  const auto column_json = [](const Column& column) {
    return Json::object({{"name", column.name},
                         {"data_type", kDataTypeNames(column.type.data_type)},
                         {"collation_id", column.type.collation_id},
                         {"scale", column.type.scale},
                         {"labels", Json::array_of(column.type.labels)},
                         {"max_length", column.type.max_length},
                         {"sql_type", column.sql_type},
                         {"collation", column.collation}});
  };
  const auto index_json = [](const Index& index) {
    return Json::object({{"name", index.name},
                         {"columns", Json::array_of(index.columns)},
                         {"cardinalities", Json::array_of(index.cardinalities, [](double count) { return count; })},
                         {"hash", index.hash}});
  };
  return Json::object({{"schema", table.name.schema},
                       {"table", table.name.table},
                       {"columns", Json::array_of(table.columns, column_json)},
                       {"indexes", Json::array_of(table.indexes, index_json)}});
}

TableInfo table_from_json(const Json& json) {
  TableInfo table{.name = {json.at("schema").text(), json.at("table").text()}};
  for (const Json& column : json.at("columns").items()) {
    table.columns.push_back({.name = column.at("name").text(),
                             .type = {.data_type = kDataTypeNames.parse(column.at("data_type").text()),
                                      .collation_id = static_cast<int>(column.at("collation_id").as_number()),
                                      .scale = static_cast<int>(column.at("scale").as_number()),
                                      .labels = column.at("labels").as_strings(),
                                      .max_length = static_cast<size_t>(column.at("max_length").as_number())},
                             .sql_type = column.at("sql_type").text(),
                             .collation = column.at("collation").text()});
  }
  for (const Json& entry : json.at("indexes").items()) {
    Index index{.name = entry.at("name").text(),
                .columns = entry.at("columns").as_strings(),
                .hash = entry.at("hash").as_bool()};
    for (const Json& count : entry.at("cardinalities").items()) index.cardinalities.push_back(count.as_number());
    table.indexes.push_back(std::move(index));
  }
  return table;
}

}  // namespace histkeeper
