#include "query/logs/ranking.h"

#include <algorithm>
#include <set>

namespace histkeeper {
namespace {

// Enough to meet different parameters, where a log may hold thousands.
constexpr size_t kExamplesPerShape = 3;
constexpr size_t kMostKeptBytes = size_t{32} << 20U;
constexpr size_t kMostRefusedShapes = 50;
// The start of a statement that will not run tells enough.
constexpr size_t kRefusedCharacters = 200;

// Lists of values count as one, whatever their length.
size_t shape_of(const ScriptStatement& call, const Dialect& dialect) {
  std::string shape =
      join(call.schemas, ",") + " " + call.database + (call.text.is_prepared() ? " prepared " : " ") + call.refusal;
  Lexer lexer(call.text.sql, dialect);
  for (Lexeme word; (word = lexer.next()).kind != Lexeme::Kind::End;) {
    if (word.kind == Lexeme::Kind::Comment || word.is("-")) continue;
    if (word.is("values") && !call.refusal.empty()) break;
    if (!word.lowered.empty()) {
      shape.append(word.lowered).push_back(' ');
    } else if (shape.ends_with("? , ")) {
      shape.resize(shape.size() - 2);
    } else {
      shape += "? ";
    }
  }
  return std::hash<std::string>()(shape);
}

}  // namespace

size_t ShapeRanking::Shape::bytes() const {
  size_t total = sizeof(Shape);
  for (const ScriptStatement& example : examples) {
    total += (2 * sizeof(example)) + example.text.sql.size();
    for (const std::string& value : example.text.parameters) total += sizeof(std::string) + value.size();
  }
  return total;
}

void ShapeRanking::add(ScriptStatement call) {
  const bool is_refused = !call.refusal.empty();
  if (is_refused) call.text = {std::string(first_characters(call.text.sql, kRefusedCharacters))};
  const auto [entry, is_new] = shapes_.try_emplace(shape_of(call, dialect_), Shape{.first_seen = seen_++});
  Shape& shape = entry->second;
  bytes_ -= is_new ? 0 : shape.bytes();
  shape.seconds += call.seconds;
  shape.calls += 1;
  seconds_ += is_refused ? 0 : call.seconds;
  calls_ += is_refused ? 0 : 1;
  std::vector<ScriptStatement>& examples = shape.examples;
  if (const auto same = std::ranges::find(examples, call.text, &ScriptStatement::text); same != examples.end()) {
    same->seconds = std::max(same->seconds, call.seconds);
  } else if (examples.size() < (is_refused ? 1 : kExamplesPerShape)) {
    examples.push_back(std::move(call));
  } else if (call.seconds > examples.back().seconds && !is_refused) {
    examples.back() = std::move(call);
  }
  bytes_ += shape.bytes();
  if (bytes_ > kMostKeptBytes) drop_the_cheaper_half();
}

std::vector<const ShapeRanking::Shape*> ShapeRanking::by_cost() const {
  std::vector<const Shape*> ranked;
  for (const auto& [key, shape] : shapes_) ranked.push_back(&shape);
  std::ranges::sort(ranked, std::less(), [](const Shape* shape) {
    return std::tuple(shape->is_refused(), -shape->seconds, -shape->calls, shape->first_seen);
  });
  return ranked;
}

void ShapeRanking::drop_the_cheaper_half() {
  std::set<size_t> stays;
  bytes_ = 0;
  for (const Shape* shape : by_cost()) {
    if (bytes_ >= kMostKeptBytes / 2) break;
    stays.insert(shape->first_seen);
    bytes_ += shape->bytes();
  }
  std::erase_if(shapes_, [&](const auto& entry) {
    const bool goes = !stays.contains(entry.second.first_seen);
    dropped_ += goes && !entry.second.is_refused() ? 1 : 0;
    return goes;
  });
}

ShapeRanking::Ranked ShapeRanking::top(size_t shapes) const {
  Ranked ranked{.other_shapes = dropped_, .other_share = calls_ > 0 ? 1.0 : 0};
  size_t queries = 0;
  size_t refused = 0;
  for (const Shape* shape : by_cost()) {
    if (shape->is_refused() ? ++refused > kMostRefusedShapes : ++queries > shapes) {
      ranked.other_shapes += shape->is_refused() ? 0 : 1;
      continue;
    }
    if (!shape->is_refused()) ranked.other_share -= seconds_ > 0 ? shape->seconds / seconds_ : shape->calls / calls_;
    std::vector<ScriptStatement> examples = shape->examples;
    std::ranges::stable_sort(examples, std::greater(), &ScriptStatement::seconds);
    for (ScriptStatement& example : examples) {
      example.total_seconds = shape->seconds;
      example.calls = shape->calls;
      example.is_further_example = &example != examples.data();
      ranked.statements.push_back(std::move(example));
    }
  }
  return ranked;
}

}  // namespace histkeeper
