#include <fmt/format.h>

#include <algorithm>
#include <set>

#include "stats/distribution.h"
#include "tools/estimate/estimate.h"
#include "tools/estimate/selectivity.h"

namespace histkeeper {
namespace {

using NodeKind = Predicate::Kind;
using Nodes = std::vector<const Predicate*>;

// In this order AND is the minimum, OR the maximum and NOT the mirror image.
enum class Truth : uint8_t { False, Unknown, True };

Truth truth_of(bool holds) { return holds ? Truth::True : Truth::False; }

std::string typed_constant(const Column& column, const std::string& text) {
  const ValueType& type = column.type;
  if (text == "true" || text == "false") {
    if (type.is_number()) return text == "true" ? "1" : "0";
  }
  if (type.is_binary()) return text.starts_with("0x") ? text : "0x" + to_hex(text);
  for (const std::string& label : type.labels) {
    if (label == text || (column.collation.ends_with("_ci") && lower(label) == lower(text))) return label;
  }
  try {
    // A date column holds midnights, and compares as such.
    if (type.data_type == DataType::Date && text.find(':') != std::string::npos) {
      const std::string full = canonical({.data_type = DataType::Datetime}, text);
      return full.ends_with(" 00:00:00.000000") ? full.substr(0, full.find(' ')) : full;
    }
    return canonical(type, type.max_length > 0 ? first_characters(text, type.max_length) : text);
  } catch (const Error& error) {
    throw UsageError(fmt::format("column {}: {}", in_quotes(column.name), error.what()));
  }
}

// Conditions on one column, evaluated exactly. The constants cut the column's values into regions in which each
// condition is constant: region 2i+1 is the i-th constant, region 2i lies just below it, and the last is NULL.
class ColumnConditions {
 public:
  ColumnConditions(const Column& column, const Histogram& histogram, const Nodes& nodes) {
    for (const Predicate* node : nodes) collect(*node);
    Strings values = histogram.bounds();
    const size_t bound_count = values.size();
    for (const auto& [text, region] : region_of_) values.push_back(typed_constant(column, text));
    const Ranks ranks = offline_ranker(histogram, column)(values);
    const Distribution distribution(histogram, column.type,
                                    Ranks(ranks.begin(), ranks.begin() + static_cast<ptrdiff_t>(bound_count)));

    std::map<uint32_t, size_t> points;  // rank to index in `values`
    for (size_t i = bound_count; i < values.size(); ++i) points.emplace(ranks[i], i);
    std::map<uint32_t, size_t> region_by_rank;
    double covered = 0;
    for (const auto& [rank, index] : points) {
      shares_.push_back(std::max(0.0, distribution.below(values[index], rank) - covered));
      region_by_rank[rank] = shares_.size();
      covered += shares_.back();
      shares_.push_back(
          std::min(distribution.equal_to(values[index], rank), std::max(0.0, distribution.not_null() - covered)));
      covered += shares_.back();
    }
    shares_.push_back(std::max(0.0, distribution.not_null() - covered));
    shares_.push_back(histogram.null_share);
    size_t next = bound_count;
    for (auto& [text, region] : region_of_) region = region_by_rank[ranks[next++]];
  }

  double share(NodeKind connective, const Nodes& nodes) const {
    const Truths truths = combine(connective, nodes);
    double total = 0;
    for (size_t region = 0; region < shares_.size(); ++region)
      total += truths[region] == Truth::True ? shares_[region] : 0;
    return std::min(total, 1.0);
  }

 private:
  using Truths = std::vector<Truth>;

  void collect(const Predicate& node) {
    for (const Cell& constant : node.constants) {
      if (constant) region_of_[*constant] = 0;
    }
    for (const Predicate& child : node.children) collect(child);
  }

  static Truths merge(NodeKind connective, Truths a, const Truths& b) {
    for (size_t i = 0; i < a.size(); ++i)
      a[i] = connective == NodeKind::And ? std::min(a[i], b[i]) : std::max(a[i], b[i]);
    return a;
  }

  Truths combine(NodeKind connective, const Nodes& nodes) const {
    Truths truths(shares_.size(), truth_of(connective == NodeKind::And));
    for (const Predicate* node : nodes) truths = merge(connective, std::move(truths), evaluate(*node));
    return truths;
  }

  Truths compare(NodeKind kind, const Cell& constant) const {
    Truths truths(shares_.size(), Truth::Unknown);
    if (!constant) return truths;
    const size_t point = region_of_.at(*constant);
    const bool below = kind == NodeKind::Less || kind == NodeKind::LessEqual || kind == NodeKind::NotEqual;
    const bool above = kind == NodeKind::Greater || kind == NodeKind::GreaterEqual || kind == NodeKind::NotEqual;
    for (size_t region = 0; region + 1 < truths.size(); ++region)
      truths[region] = truth_of(region < point ? below : above);
    truths[point] = truth_of(kind == NodeKind::Equal || kind == NodeKind::LessEqual || kind == NodeKind::GreaterEqual);
    return truths;
  }

  Truths evaluate(const Predicate& node) const {
    Truths truths(shares_.size(), Truth::False);
    switch (node.kind) {
      case NodeKind::And:
      case NodeKind::Or: {
        Nodes children;
        for (const Predicate& child : node.children) children.push_back(&child);
        return combine(node.kind, children);
      }
      case NodeKind::Not:
        truths = evaluate(node.children.front());
        for (Truth& truth : truths) truth = truth == Truth::Unknown ? truth : truth_of(truth == Truth::False);
        return truths;
      case NodeKind::IsNull:
        truths.back() = Truth::True;
        return truths;
      case NodeKind::Between:
        return merge(NodeKind::And, compare(NodeKind::GreaterEqual, node.constants[0]),
                     compare(NodeKind::LessEqual, node.constants[1]));
      case NodeKind::In:
        if (std::count(node.constants.begin(), node.constants.end(), std::nullopt) > 0)
          truths.assign(truths.size(), Truth::Unknown);
        truths.back() = Truth::Unknown;
        for (const Cell& constant : node.constants) {
          if (constant) truths[region_of_.at(*constant)] = Truth::True;
        }
        return truths;
      default:
        return compare(node.kind, node.constants.front());
    }
  }

  std::map<std::string, size_t> region_of_;
  std::vector<double> shares_;
};

class Estimator {
 public:
  explicit Estimator(const TableStatistics& statistics) : statistics_(statistics) {}

  Estimate run(const Predicate& predicate) {
    const double value = share(predicate);
    return {value, std::move(steps_)};
  }

 private:
  void collect_columns(const Predicate& node, std::set<const Column*>& columns) const {
    if (node.children.empty()) columns.insert(&statistics_.table.column(node.column));
    for (const Predicate& child : node.children) collect_columns(child, columns);
  }

  // The one column that the node is about, if it has a histogram.
  const Column* exact_column(const Predicate& node) const {
    std::set<const Column*> columns;
    collect_columns(node, columns);
    return columns.size() == 1 && statistics_.histograms.contains((*columns.begin())->name) ? *columns.begin()
                                                                                            : nullptr;
  }

  double note(std::string subject, double value, std::string basis, bool fallback = false) {
    steps_.push_back({std::move(subject), value, std::move(basis), fallback});
    return value;
  }

  double from_histogram(const Column& column, NodeKind connective, const Nodes& nodes) {
    const Histogram& histogram = statistics_.histograms.at(column.name);
    return note(
        join(nodes, connective == NodeKind::And ? " AND " : " OR ", [](const Predicate* node) { return node->source; }),
        ColumnConditions(column, histogram, nodes).share(connective, nodes),
        fmt::format("{} histogram of {}, {} buckets", histogram.kind_name(), column.name, histogram.buckets.size()));
  }

  double share(const Predicate& node) {
    if (const Column* column = exact_column(node)) return from_histogram(*column, NodeKind::And, {&node});
    if (node.kind == NodeKind::And || node.kind == NodeKind::Or) return across_columns(node);
    if (node.kind != NodeKind::Not) return guess(node);
    const Predicate& inner = node.children.front();
    if (never_false(inner)) return note(node.source, 0, "a comparison with NULL is never true or false");
    return note(node.source, 1 - share(inner), "NOT: 1 - a");
  }

  double across_columns(const Predicate& node) {
    std::map<const Column*, Nodes> by_column;
    std::vector<double> parts;
    for (const Predicate& child : node.children) {
      if (const Column* column = exact_column(child)) {
        by_column[column].push_back(&child);
      } else {
        parts.push_back(share(child));
      }
    }
    for (const auto& [column, nodes] : by_column) parts.push_back(from_histogram(*column, node.kind, nodes));
    const bool all = node.kind == NodeKind::And;
    double total = all ? 1 : 0;
    for (const double part : parts) total = all ? total * part : total + part - (total * part);
    return note(node.source, total, all ? "AND: a * b" : "OR: a + b - a * b");
  }

  static size_t null_constants(const Predicate& node) {
    return static_cast<size_t>(std::count(node.constants.begin(), node.constants.end(), std::nullopt));
  }
  static bool never_false(const Predicate& node) {
    return null_constants(node) > (node.kind == NodeKind::Between ? 1 : 0);
  }

  double guess(const Predicate& node) {
    const size_t items = node.constants.size() - null_constants(node);
    if (node.kind != NodeKind::In && null_constants(node) > 0)
      return note(node.source, 0, "a comparison with NULL is never true");
    const auto fixed = [&](double value, std::string_view rule) {
      return note(node.source, value, fmt::format("no histogram for {}: the fixed guess {}", node.column, rule), true);
    };
    switch (node.kind) {
      case NodeKind::Equal:
      case NodeKind::IsNull:
        return fixed(0.1, "1/10");
      case NodeKind::NotEqual:
        return fixed(0.9, "9/10");
      case NodeKind::Between:
        return fixed(0.25, "1/4");
      case NodeKind::In:
        return fixed(std::min(static_cast<double>(items) / 10, 0.5), "min(items/10, 1/2)");
      default:
        return fixed(1.0 / 3, "1/3");
    }
  }

  const TableStatistics& statistics_;
  std::vector<Step> steps_;
};

}  // namespace

Estimate estimate_selectivity(const TableStatistics& statistics, const Predicate& predicate) {
  return Estimator(statistics).run(predicate);
}

}  // namespace histkeeper
