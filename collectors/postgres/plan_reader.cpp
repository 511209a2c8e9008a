#include "collectors/postgres/plan_reader.h"

#include <algorithm>

#include "collectors/postgres/workload.h"

namespace histkeeper {
namespace {

PlanStep::Kind kind_of_node(const std::string& type, bool has_index_condition) {
  using Kind = PlanStep::Kind;
  if (type == "Seq Scan") return Kind::FullScan;
  if (type == "Index Scan" || type == "Index Only Scan")
    return has_index_condition ? Kind::IndexLookup : Kind::IndexScan;
  if (type == "Bitmap Heap Scan") return Kind::IndexLookup;
  if (type == "Nested Loop") return Kind::NestedLoop;
  if (type.ends_with(" Join")) return Kind::Join;
  if (type == "Sort") return Kind::Sort;
  if (contains({"Aggregate", "Group", "Unique"}, type)) return Kind::Group;
  if (type == "Hash") return Kind::Buffer;
  return type == "Limit" ? Kind::Limit : Kind::Other;
}

std::string label_of_node(const Json& node) {
  std::string label = node.text_at("Node Type");
  if (node.text_at("Strategy") == "Hashed") label = "Hash" + label;
  if (const std::string join = node.text_at("Join Type"); !join.empty() && join != "Inner") label += " (" + join + ")";
  if (node.text_at("Parallel Aware") == "true") label = "Parallel " + label;
  if (node.find("Index Name") != nullptr) label += " using " + node.text_at("Index Name");
  const std::string table = node.text_at("Relation Name");
  const std::string alias = node.text_at("Alias");
  return alias.empty() ? label : label + " on " + (table.empty() || table == alias ? "" : table + " ") + alias;
}

// `processes` share the node's loops.
PlanStep read_node(const Json& node, const QueryText& query, double processes) {
  const std::string type = node.text_at("Node Type");
  PlanStep step{.kind = kind_of_node(type, node.find("Index Cond") != nullptr),
                .label = label_of_node(node),
                .table = {node.text_at("Schema"), node.text_at("Relation Name")},
                .alias = node.text_at("Alias"),
                .index = node.text_at("Index Name"),
                .estimated_rows = node.number_at("Plan Rows"),
                .loops = node.number_at("Actual Loops").value_or(0)};
  // A bitmap's steps count no rows.
  if (step.loops > 0 && type != "BitmapAnd" && type != "BitmapOr") step.actual_rows = node.number_at("Actual Rows");
  step.seconds =
      node.number_at("Actual Total Time").value_or(0) * step.loops / std::clamp(step.loops, 1.0, processes) / 1000;
  step.discarded_rows =
      node.number_at("Rows Removed by Filter").value_or(0) + node.number_at("Rows Removed by Join Filter").value_or(0);
  step.stops_early = type == "Limit" || type == "Merge Join" ||
                     (type == "Nested Loop" && (node.text_at("Inner Unique") == "true" ||
                                                contains({"Semi", "Anti"}, node.text_at("Join Type"))));
  step.spills = node.text_at("Sort Space Type") == "Disk" || node.number_at("Hash Batches") > 1 ||
                node.number_at("Disk Usage") > 0;
  for (const char* field : {"Index Cond", "Recheck Cond", "Hash Cond", "Merge Cond", "Join Filter", "Filter"}) {
    if (node.find(field) == nullptr || type == "Bitmap Index Scan") continue;
    (step.reads_table() && field != std::string_view("Filter") ? step.lookups : step.conditions)
        .push_back(QueryText{node.text_at(field), query.parameters}.inlined(kPostgresDialect));
  }
  if (const Json* keys = node.find("Group Key")) step.keys = keys->as_strings();
  if (const auto workers = node.number_at("Workers Launched")) processes = *workers + 1;
  const Json* children = node.find("Plans");
  if (children == nullptr) return step;
  for (const Json& child : children->items()) {
    PlanStep input = read_node(child, query, processes);
    // With a single index, the two steps are one lookup.
    if (type == "Bitmap Heap Scan" && child.text_at("Node Type") == "Bitmap Index Scan") {
      step.index = input.index;
      step.label += " using " + step.index;
      continue;
    }
    if (child.find("Subplan Name") != nullptr)
      input = {
          .label = child.text_at("Subplan Name"), .seconds = input.seconds, .stops_early = true, .inputs = {input}};
    step.inputs.push_back(std::move(input));
  }
  return step;
}

}  // namespace

Plan read_postgres_plan(const std::string& answer, const QueryText& query) {
  const Json json = Json::parse(valid_utf8(answer), kDeepestPlanJson).items().at(0);
  const Json* jit = json.find("JIT");
  const Json* timing = jit != nullptr ? jit->find("Timing") : nullptr;
  return {read_node(json.at("Plan"), query, 1), json.find("Execution Time") != nullptr,
          json.number_at("Planning Time").value_or(0) / 1000,
          timing != nullptr ? timing->number_at("Total").value_or(0) / 1000 : 0};
}

double blocks_in_plan(const std::string& answer) {
  const Json json = Json::parse(valid_utf8(answer), kDeepestPlanJson);
  double blocks = 0;
  for (const char* field :
       {"Shared Hit Blocks", "Shared Read Blocks", "Local Hit Blocks", "Local Read Blocks", "Temp Read Blocks"})
    blocks += json.items().at(0).at("Plan").number_at(field).value_or(0);
  return blocks;
}

}  // namespace histkeeper
