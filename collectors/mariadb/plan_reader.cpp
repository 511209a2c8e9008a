#include "collectors/mariadb/plan_reader.h"

#include <algorithm>

#include "base/error.h"
#include "collectors/mysql_common/workload.h"
#include "query/sql/parameters.h"

namespace histkeeper {
namespace {

// MariaDB puts a condition into its JSON as it is, with quotes, backslashes and line ends. So a text is taken to end
// only where the next member or the object's end follows.
std::string with_escaped_texts(const std::string& json) {
  constexpr std::string_view kStart = "\": \"";
  const auto ends_text = [&](size_t quote) {
    const bool has_next = json.compare(quote, 3, "\",\n") == 0;
    const size_t next = json.find_first_not_of(' ', quote + (has_next ? 3 : 2));
    return next != std::string::npos && (has_next ? json[next] == '"' : json[quote + 1] == '\n' && json[next] == '}');
  };
  std::string escaped;
  size_t copied = 0;
  for (size_t start = 0; (start = json.find(kStart, copied)) != std::string::npos;) {
    start += kStart.size();
    size_t end = json.find('"', start);
    while (end != std::string::npos && !ends_text(end)) end = json.find('"', end + 1);
    if (end == std::string::npos) break;
    escaped += json.substr(copied, start - 1 - copied) + Json(json.substr(start, end - start)).dump();
    copied = end + 1;
  }
  return escaped + json.substr(copied);
}

Json parse_plan(const std::string& answer) {
  try {
    return Json::parse(answer, kDeepestPlanJson);
  } catch (const Error&) {
    return Json::parse(with_escaped_texts(answer), kDeepestPlanJson);
  }
}

class JsonPlanReader {
 public:
  explicit JsonPlanReader(const std::string& rewritten)
      : rewritten_(rewritten), comparisons_(find_comparisons(rewritten, kMySqlDialect)) {}

  // The steps that an object or an array holds, in their order.
  std::vector<PlanStep> steps_in(const Json& node) const {
    std::vector<PlanStep> steps;
    if (node.kind() != Json::Kind::Object && node.kind() != Json::Kind::Array) return steps;
    for (size_t i = 0; i < node.items().size(); ++i) {
      const Json& member = node.items()[i];
      std::vector<PlanStep> inputs = steps_in(member);
      if (auto step = step_for(node.keys().empty() ? "" : node.keys()[i], member, inputs)) inputs = {std::move(*step)};
      std::ranges::move(inputs, std::back_inserter(steps));
    }
    return steps;
  }

 private:
  static PlanStep above(std::vector<PlanStep>& inputs, PlanStep::Kind kind, const std::string& label,
                        double own_ms = 0) {
    PlanStep step{.kind = kind, .label = label, .seconds = own_ms / 1000, .inputs = std::move(inputs)};
    for (const PlanStep& input : step.inputs) step.seconds += input.seconds;
    return step;
  }

  std::optional<PlanStep> step_for(const std::string& key, const Json& node, std::vector<PlanStep>& inputs) const {
    using Kind = PlanStep::Kind;
    if (key == "table") return table_step(node, inputs);
    if (key == "nested_loop" && inputs.size() > 1) return above(inputs, Kind::NestedLoop, "Nested loop");
    if (key == "temporary_table") return above(inputs, Kind::Buffer, "Temporary table");
    if (key == "materialized") return above(inputs, Kind::Buffer, "Materialize");
    if (key == "union_result") return above(inputs, Kind::Other, "Union");
    const double total_ms = node.number_at("r_total_time_ms").value_or(0);
    if (key == "filesort") {
      const bool reads_by_itself = node.find("table") != nullptr;
      PlanStep sort = above(inputs, Kind::Sort, "Sort: " + node.text_at("sort_key"), reads_by_itself ? 0 : total_ms);
      sort.seconds = std::max(sort.seconds, total_ms / 1000);
      sort.spills = node.number_at("r_sort_passes") > 0;
      return sort;
    }
    if (key == "block-nl-join") {
      PlanStep join =
          above(inputs, Kind::Join, "Join buffer (" + node.text_at("join_type") + ")",
                node.number_at("r_unpack_time_ms").value_or(0) + node.number_at("r_other_time_ms").value_or(0));
      if (node.find("attached_condition") != nullptr)
        join.conditions = {without_markers(node.text_at("attached_condition"))};
      join.loops = node.number_at("r_loops").value_or(0);
      if (const auto compared = node.number_at("r_effective_rows")) {
        join.actual_rows = *compared * node.number_at("r_filtered").value_or(100) / 100;
        join.discarded_rows = *compared - *join.actual_rows;
      }
      return join;
    }
    if (key != "query_block") return std::nullopt;
    PlanStep block = above(inputs, Kind::Other, "Select #" + node.text_at("select_id"));
    block.seconds = std::max(block.seconds, total_ms / 1000);
    return block;
  }

  PlanStep table_step(const Json& node, std::vector<PlanStep>& inputs) const {
    using Kind = PlanStep::Kind;
    if (node.find("table_name") == nullptr) return {.label = node.text_at("message")};
    const std::string access = node.text_at("access_type");
    const bool is_scan = access == "ALL" || access == "hash_ALL";
    const double other_ms = node.number_at("r_other_time_ms").value_or(0);
    PlanStep step = above(inputs, access == "index" ? Kind::IndexScan : Kind::IndexLookup,
                          access == "index" ? "Index scan" : "Index lookup",
                          node.number_at("r_table_time_ms").value_or(node.number_at("r_total_time_ms").value_or(0)));
    if (is_scan) step.kind = Kind::FullScan;
    if (is_scan || access == "range") step.label = is_scan ? "Table scan" : "Index range scan";
    step.alias = node.text_at("table_name");
    step.index = is_scan ? "" : node.text_at("key");
    step.label += " on " + step.alias + (step.index.empty() ? "" : " using " + step.index);
    step.estimated_rows = node.number_at("rows");
    step.actual_rows = node.number_at("r_rows");
    step.loops = node.number_at("r_loops").value_or(0);
    if (!is_scan) read_lookups(node, step);
    if (node.find("attached_condition") == nullptr) {
      step.seconds += other_ms / 1000;
      return step;
    }
    const auto kept = [&](std::optional<double> rows, const char* share) {
      return rows ? std::optional(*rows * node.number_at(share).value_or(100) / 100) : std::nullopt;
    };
    return {.kind = Kind::Filter,
            .label = "Filter",
            .conditions = {without_markers(node.text_at("attached_condition"))},
            .estimated_rows = kept(step.estimated_rows, "filtered"),
            .actual_rows = kept(step.actual_rows, "r_filtered"),
            .loops = step.loops,
            .seconds = step.seconds + (other_ms / 1000),
            .stops_early = node.find("first_match") != nullptr || node.find("not_exists") != nullptr,
            .inputs = {step}};
  }

  // The plan says only that a key is compared with a constant. The rewritten query tells which.
  void read_lookups(const Json& node, PlanStep& step) const {
    if (node.find("index_condition") != nullptr)
      step.lookups.push_back(without_markers(node.text_at("index_condition")));
    if (node.find("ref") == nullptr || node.find("used_key_parts") == nullptr) return;
    const Strings columns = node.at("used_key_parts").as_strings();
    const Strings values = node.at("ref").as_strings();
    for (size_t i = 0; i < std::min(columns.size(), values.size()); ++i) {
      const Strings other = split(values[i], '.');
      const auto constant = std::ranges::find_if(comparisons_, [&](const Comparison& each) {
        return each.kind == Comparison::Kind::Equal && each.qualifier == lower(step.alias) &&
               each.column == lower(columns[i]);
      });
      const std::string key = column_sql(step.alias, columns[i]) + " = ";
      if (other.size() > 1) step.lookups.push_back(key + column_sql(other[other.size() - 2], other.back()));
      if (values[i] == "const" && constant != comparisons_.end())
        step.lookups.push_back(key + rewritten_.substr(constant->begin, constant->end - constant->begin));
    }
  }

  const std::string& rewritten_;
  std::vector<Comparison> comparisons_;
};

Plan read_json_plan(const std::string& answer, const std::string& rewritten) {
  const Json json = parse_plan(answer);
  Plan plan{JsonPlanReader(rewritten).steps_in(json).at(0)};
  if (const Json* planning = json.find("query_optimization"))
    plan.planning_seconds = planning->number_at("r_total_time_ms").value_or(0) / 1000;
  // The plan does not show a LIMIT.
  if (std::ranges::any_of(lex(rewritten, kMySqlDialect), [](const Lexeme& word) { return word.is("limit"); }))
    plan.root = {.kind = PlanStep::Kind::Limit,
                 .label = "Limit",
                 .seconds = plan.root.seconds,
                 .stops_early = true,
                 .inputs = {plan.root}};
  return plan;
}

}  // namespace

PlanFormat mariadb_plan_format() {
  return {"EXPLAIN EXTENDED ", "EXPLAIN FORMAT=JSON ", "ANALYZE FORMAT=JSON ", read_json_plan,
          "SHOW SESSION STATUS LIKE 'Cpu_time'"};
}

}  // namespace histkeeper
