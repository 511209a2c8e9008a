#include "collectors/mysql_common/server.h"

#include <fmt/format.h>

#include "collectors/mysql_common/definitions.h"
#include "collectors/mysql_common/key_sampler.h"

namespace histkeeper {
namespace {

// Index cardinalities change without DDL.
constexpr Duration kDescriptionLife = std::chrono::minutes(10);
constexpr size_t kDescriptionsKept = 32;

void require_known_engine(const TableInfo& table) {
  if (!contains({"InnoDB", "MyISAM", "Aria", "MEMORY", "ROCKSDB"}, table.kind))
    throw NotSampleable("its storage engine is " + table.kind);
}

bool is_zero_date(const std::string& value) { return value.starts_with("0000-00-00"); }

}  // namespace

const TableInfo* FamilyServer::recent_description(const TableName& name, std::string& definition) {
  std::erase_if(described_, [](const auto& entry) { return entry.second.age.elapsed() > kDescriptionLife; });
  const auto created =
      connection_->try_query("SHOW CREATE TABLE " + connection_->qualified(name), {ServerError::Kind::Denied});
  if (!created) return nullptr;
  definition = created->at(0).text(1);
  if (const size_t counter = definition.rfind(" AUTO_INCREMENT="); counter != std::string::npos) {
    definition.erase(counter, definition.find(' ', counter + 1) - counter);
  }
  definition = digest(definition);
  const auto found = described_.find(name);
  return found != described_.end() && found->second.definition == definition ? &found->second.table : nullptr;
}

TableInfo FamilyServer::describe(const TableName& name) {
  // First, as it fails plainly on a locked, dropped or forbidden table, where information_schema only warns.
  connection_->query("SELECT 1 FROM " + connection_->qualified(name) + " LIMIT 0");
  std::string definition;
  const TableInfo* recent = recent_description(name, definition);
  TableInfo table = recent != nullptr ? *recent : describe_family_table(*connection_, name);
  if (recent != nullptr) {
    read_table_size(*connection_, table);
  } else {
    if (described_.size() >= kDescriptionsKept) described_.clear();
    described_[name] = {definition, table};
  }
  return table;
}

std::vector<Column> FamilyServer::columns_now(const TableName& name) {
  std::string definition;
  const TableInfo* recent = recent_description(name, definition);
  return recent != nullptr ? recent->columns : read_family_columns(*connection_, name);
}

SampleBuffer FamilyServer::sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) {
  require_known_engine(table);
  return sample_by_key(*connection_, table, columns, request);
}

SampleBuffer FamilyServer::scan(const TableInfo& table, const Columns& columns, int rows) {
  require_known_engine(table);
  return sample_by_scan(*connection_, table, columns, rows);
}

Ranker FamilyServer::ranker(const Column& column) {
  if (column.type.data_type != DataType::String || column.type.is_binary()) return local_ranker(column.type);
  return [this, column](const Strings& values) { return collations_.rank(column, values); };
}

Strings FamilyServer::extremes(const TableInfo& table, const Column& column) {
  if (!table.leads_an_index(column.name)) return {};
  Strings values;
  for (const char* direction : {"ASC", "DESC"}) {
    for (const Row& row :
         connection_->query(fmt::format("SELECT {0} FROM {1} WHERE {2} IS NOT NULL ORDER BY {1}.{2} {3} LIMIT 1",
                                        select_expression(*connection_, column), connection_->qualified(table.name),
                                        connection_->identifier(column.name), direction))) {
      values.push_back(canonical_field(column, row.text(0)));
    }
  }
  return values;
}

Strings FamilyServer::evaluate(const Strings& values,
                               const std::function<std::string(const std::string&)>& expression) {
  if (values.empty()) return {};
  const Row row = connection_->query_row(
      "SELECT " + join(values, ", ", [&](const std::string& value) { return expression(value) + " AS v"; }));
  Strings results;
  for (size_t i = 0; i < values.size(); ++i) results.push_back(row.text(i));
  return results;
}

Histogram FamilyServer::import_histogram(const Json& json, const Column& column) {
  const auto decode = [this](const Strings& bytes, int collation_id) {
    const Rows charset = connection_->query(
        fmt::format("SELECT character_set_name FROM information_schema.collations WHERE id = {}", collation_id));
    if (charset.empty() || charset[0].text(0).starts_with("utf8")) return bytes;
    return evaluate(bytes, [&](const std::string& value) {
      return fmt::format("CONVERT(X'{}' USING {})", to_hex(value), connection_->identifier(charset[0].text(0)));
    });
  };
  Histogram histogram = histogram_from_json(json, &column.type, decode);
  if (histogram.data_type == column.type.data_type) to_utc(histogram, column);
  return histogram;
}

void FamilyServer::convert_bounds(Histogram& histogram, const std::function<Strings(const Strings&)>& convert,
                                  const Column& column) {
  if (column.base_type != "timestamp") return;
  const Strings converted = convert(histogram.bounds());
  for (size_t i = 0; i < histogram.buckets.size(); ++i) {
    histogram.buckets[i].lower = converted[2 * i];
    histogram.buckets[i].upper = converted[(2 * i) + 1];
  }
  merge_overlaps(histogram, local_ranker(column.type));  // an hour repeats when the clocks go back
}

void FamilyServer::to_server_zone(Histogram& histogram, const Column& column) {
  const auto convert = [&](const Strings& bounds) {
    Strings local = evaluate(bounds, [&](const std::string& bound) { return constant(column, bound); });
    for (std::string& bound : local) bound = canonical(column.type, bound);
    return local;
  };
  convert_bounds(histogram, convert, column);
}

void FamilyServer::to_utc(Histogram& histogram, const Column& column) {
  const auto convert = [&](const Strings& bounds) {
    Strings utc = evaluate(
        bounds, [&](const std::string& bound) { return "UNIX_TIMESTAMP(" + connection_->literal(bound) + ")"; });
    for (std::string& bound : utc) bound = canonical_field(column, bound);
    return utc;
  };
  convert_bounds(histogram, convert, column);
}

std::string FamilyServer::constant(const Column& column, const std::string& value) {
  if (column.type.is_binary()) return "X'" + to_hex(from_hex(value.substr(2))) + "'";
  const auto place = position(column.type, value);  // also proves that a number is one
  if (column.type.is_number())
    return column.type.data_type == DataType::Double ? fmt::format("{:.17e}", place.value_or(0)) : value;
  if (column.base_type == "timestamp" && !is_zero_date(value))
    return fmt::format("FROM_UNIXTIME({:.6f})", place.value_or(0) / 1e6L);
  return connection_->literal(value);
}

std::vector<double> FamilyServer::explain(const TableInfo& table, const Column& column,
                                          const std::vector<Condition>& conditions) {
  const auto expected_rows = [&](const std::string& where) {
    const Row plan = connection_->query_row(fmt::format("EXPLAIN {} SELECT * FROM {} WHERE {}",
                                                        connection_->is_mariadb() ? "EXTENDED" : "FORMAT=TRADITIONAL",
                                                        connection_->qualified(table.name), where));
    return plan.number(connection_->field_index("rows")) * plan.number(connection_->field_index("filtered")) / 100;
  };
  const double all = std::max(expected_rows("TRUE"), 1.0);
  std::vector<double> shares;
  shares.reserve(conditions.size());
  for (const Condition& condition : conditions) shares.push_back(expected_rows(condition_sql(column, condition)) / all);
  return shares;
}

bool FamilyServer::reaches_replicas(const LoadOptions& options) {
  return options.replicate && connection_->query_row("SELECT @@log_bin").flag(0);
}

bool FamilyServer::has_admin_routine(const std::string& name) {
  if (!admin_routines_.contains(name)) {
    admin_routines_[name] = !connection_
                                 ->query(
                                     "SELECT 1 FROM information_schema.routines WHERE routine_schema = "
                                     "'histkeeper_admin' AND routine_name = " +
                                     connection_->literal(name))
                                 .empty();
  }
  return admin_routines_.at(name);
}

Strings FamilyServer::run_analyze(const std::string& sql, const TableName& table, bool long_running) {
  ++own_analyzes_;
  Strings errors;
  for (const Row& row : long_running ? connection_->query_giving_way(sql, table) : connection_->query(sql)) {
    if (lower(row.text(2)) != "error") continue;
    if (row.text(3).starts_with("Lock wait timeout")) throw ServerError(ServerError::Kind::Busy, row.text(3));
    errors.push_back(row.text(3));
  }
  return errors;
}

bool FamilyServer::may_run(const std::string& sql) {
  try {
    connection_->query("PREPARE histkeeper_test FROM " + connection_->literal(sql));
    return true;
  } catch (const ServerError& error) {
    if (error.ends_connection()) throw;
    return error.kind() != ServerError::Kind::Denied;  // rights are checked before all else
  }
}

std::string FamilyServer::account() {
  const std::string user = connection_->query_row("SELECT CURRENT_USER()").text(0);
  const size_t at = user.rfind('@');
  return connection_->identifier(user.substr(0, at)) + "@" + connection_->identifier(user.substr(at + 1));
}

Right FamilyServer::analyze_right(std::string purpose, const std::vector<TableName>& tables, const std::string& routine,
                                  std::string_view script) {
  const auto may_insert = [&](const TableName& table) {
    return may_run("INSERT INTO " + connection_->qualified(table) + " () VALUES ()");
  };
  return {std::move(purpose), has_admin_routine(routine) || std::all_of(tables.begin(), tables.end(), may_insert),
          fmt::format("{}GRANT EXECUTE ON `histkeeper\\_admin`.* TO {};", script, account())};
}

std::vector<Right> FamilyServer::rights(const std::vector<TableName>& watched, const std::vector<TableName>& refreshed,
                                        bool publish) {
  const std::string to = " TO " + account() + ";";
  // In a grant on a schema, _ and % are wildcards.
  const auto on_schema = [&](const std::string& schema) {
    return " ON " + connection_->identifier(replace_all(replace_all(schema, "_", "\\_"), "%", "\\%")) + ".*";
  };
  std::vector<Right> rights;
  const bool process =
      connection_->try_query(innodb_tables_query() + " LIMIT 1", {ServerError::Kind::Denied}).value_or(Rows{}).size() ==
      1;
  rights.push_back({"notice TRUNCATE and waiting clients", process, "GRANT PROCESS ON *.*" + to});

  std::map<std::string, bool> readable;
  for (const std::string& schema : connection_->options().schemas)
    readable[schema] = may_run("SELECT * FROM " + connection_->qualified({schema, "any table"}));
  for (const TableName& table : watched) readable[table.schema] = true;
  for (const TableName& table : watched)
    readable[table.schema] = readable[table.schema] && may_run("SELECT * FROM " + connection_->qualified(table));
  for (const auto& [schema, granted] : readable)
    rights.push_back({"read the tables of " + schema, granted, "GRANT SELECT" + on_schema(schema) + to});

  if (readable.empty())
    rights.push_back({"read the tables of every schema, as the URL names none", false, "GRANT SELECT ON *.*" + to});

  add_engine_rights(refreshed, rights);
  if (publish) {
    const std::string& schema = connection_->options().stats_schema;
    const std::string table = connection_->qualified({schema, "published_tables"});
    rights.push_back(
        {"keep the schema " + schema,
         may_run("INSERT INTO " + table + " (item) VALUES ('')") &&
             may_run("DELETE FROM " + table + " WHERE item = ''") &&
             may_run("CREATE TABLE " + table + " (item INT PRIMARY KEY)"),
         "GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, ALTER, DROP, INDEX, CREATE VIEW" + on_schema(schema) + to});
  }
  return rights;
}

}  // namespace histkeeper
