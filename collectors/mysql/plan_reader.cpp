#include "collectors/mysql/plan_reader.h"

#include "collectors/mysql_common/workload.h"

namespace histkeeper {
namespace {

// Takes a closing group such as "(cost=1 rows=2)" off the line.
std::optional<std::string_view> take_group(std::string_view& line, std::string_view start) {
  const size_t open = line.rfind('(');
  if (open == std::string_view::npos || !line.ends_with(')') || !line.substr(open + 1).starts_with(start))
    return std::nullopt;
  const std::string_view group = line.substr(open);
  line = trim(line.substr(0, open));
  return group;
}

std::optional<double> figure_after(std::string_view group, std::string_view name) {
  const size_t found = group.find(name);
  if (found == std::string_view::npos) return std::nullopt;
  group.remove_prefix(found + name.size());
  return parse_number<double>(group.substr(0, group.find_first_of(" )")));
}

// "a = t.b, c = NULL"
void read_lookups(const std::string& keys, PlanStep& step) {
  const Lexemes words = lex(keys, kMySqlDialect);
  if (words.empty() || !words[0].is("(")) return;
  for (const Words key : split_at(Words(words).subspan(1, closing_of(words, 0) - 1), ",")) {
    const Words pair = split_at(key, ";").empty() ? key : split_at(key, ";").front();
    if (pair.size() < 3 || !pair[0].is_name() || !pair[1].is("=")) continue;
    step.lookups.push_back(column_sql(step.alias, pair[0].text) +
                           (pair[2].is("null") ? " is null" : " = " + source_of(pair.subspan(2), keys)));
  }
}

// "Index lookup on t using k (a = 1), with index condition: (t.b > 2)"
void read_access(const std::string& text, size_t on, PlanStep& step) {
  constexpr std::string_view kUsing = " using ";
  constexpr std::string_view kPushed = ", with index condition: ";
  const std::string way = lower(text.substr(0, on));
  const size_t alias = on + 4;
  const size_t index = std::min(text.find(kUsing, alias), text.size());
  const size_t end =
      std::min({text.find(" (", index), text.find(" over ", index), text.find(kPushed, index), text.size()});
  step.kind = PlanStep::Kind::IndexLookup;
  if (way == "table scan") step.kind = PlanStep::Kind::FullScan;
  if (way.ends_with("index scan")) step.kind = PlanStep::Kind::IndexScan;
  step.alias = text.substr(alias, index - alias);
  step.label = text.substr(0, end);
  if (index < end) step.index = text.substr(index + kUsing.size(), end - index - kUsing.size());
  if (way.ends_with("lookup")) read_lookups(text.substr(end), step);
  if (const size_t pushed = text.find(kPushed, end); pushed != std::string::npos)
    step.lookups.push_back(text.substr(pushed + kPushed.size()));
}

void read_operation(const std::string& text, PlanStep& step) {
  using Kind = PlanStep::Kind;
  const std::string name = lower(text.substr(0, text.find_first_of(":(")));
  const auto says = [&](std::string_view part) { return name.find(part) != std::string::npos; };
  step.label = text;
  if (name == "filter") {
    step.kind = Kind::Filter;
    step.label = "Filter";
    step.conditions = {std::string(trim(text.substr(name.size() + 1)))};
  } else if (says("scan on ") || says("lookup on ")) {
    read_access(text, name.find(" on "), step);
  } else if (says("nested loop") || says("join")) {
    step.kind = says("nested loop") ? Kind::NestedLoop : Kind::Join;
    if (step.kind == Kind::Join && name.size() < text.size() && !text.ends_with("(no condition)")) {
      step.label = trim(text.substr(0, name.size()));
      step.conditions = {replace_all(
          replace_all(replace_all(text.substr(name.size()), ", extra conditions: ", " and "), "), (", ") and ("),
          "<hash>", "")};
    }
  } else if (name == "sort") {
    step.kind = Kind::Sort;
  } else if (says("aggregate") || says("deduplication")) {
    step.kind = Kind::Group;
  } else if (name.starts_with("limit")) {
    step.kind = Kind::Limit;
  } else if (name == "hash" || name.starts_with("materialize")) {
    step.kind = Kind::Buffer;
  }
  step.stops_early =
      step.kind == Kind::Limit || (step.kind == Kind::NestedLoop && (says("semijoin") || says("antijoin")));
}

PlanStep read_step(std::string_view line) {
  PlanStep step;
  take_group(line, "never executed");
  if (const auto actual = take_group(line, "actual time=")) {
    step.actual_rows = figure_after(*actual, "rows=");
    step.loops = figure_after(*actual, "loops=").value_or(1);
    step.seconds = figure_after(*actual, "..").value_or(0) * step.loops / 1000;
  }
  auto estimate = take_group(line, "cost=");
  if (!estimate) estimate = take_group(line, "rows=");
  step.estimated_rows = figure_after(estimate.value_or(""), "rows=");
  // MySQL shows 0 rows where it has no estimate.
  if (step.estimated_rows == 0) step.estimated_rows.reset();
  read_operation(without_markers(std::string(line)), step);
  return step;
}

// Reads the steps that are indented further than their parent.
void read_inputs(const Strings& lines, size_t& at, size_t least_indent, PlanStep& parent) {
  while (at < lines.size()) {
    const size_t indent = lines[at].find_first_not_of(' ');
    if (indent == std::string::npos || lines[at].compare(indent, 3, "-> ") != 0) {
      ++at;
      continue;
    }
    if (indent < least_indent) break;
    PlanStep step = read_step(std::string_view(lines[at++]).substr(indent + 3));
    read_inputs(lines, at, indent + 1, step);
    parent.inputs.push_back(std::move(step));
  }
  if (parent.actual_rows) return;
  for (const PlanStep& input : parent.inputs) parent.seconds += input.seconds;
}

Plan read_tree(const std::string& answer, const std::string& /*rewritten*/) {
  Plan plan{{.label = "Query"}};
  size_t at = 0;
  read_inputs(split(answer, '\n'), at, 0, plan.root);
  if (plan.root.inputs.size() == 1) plan.root = PlanStep(std::move(plan.root.inputs.front()));
  return plan;
}

}  // namespace

PlanFormat mysql_plan_format() {
  return {"EXPLAIN FORMAT=TRADITIONAL ", "EXPLAIN FORMAT=TREE ", "EXPLAIN ANALYZE FORMAT=TREE ", read_tree,
          "SELECT SUM(sum_cpu_time) / 1e12 FROM performance_schema.events_statements_summary_by_thread_by_event_name "
          "WHERE thread_id = PS_CURRENT_THREAD_ID() AND event_name IN ('statement/sql/select', "
          "'statement/sql/execute_sql')"};
}

}  // namespace histkeeper
