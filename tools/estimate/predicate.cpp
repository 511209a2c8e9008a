#include "tools/estimate/predicate.h"

#include <array>

#include "tools/estimate/constant.h"

namespace histkeeper {
namespace {

using PredicateKind = Predicate::Kind;

struct ComparisonOperator {
  std::string_view symbol;
  PredicateKind kind;
  PredicateKind mirrored;
};

constexpr std::array<ComparisonOperator, 7> kComparisons{
    {{"=", PredicateKind::Equal, PredicateKind::Equal},
     {"<>", PredicateKind::NotEqual, PredicateKind::NotEqual},
     {"!=", PredicateKind::NotEqual, PredicateKind::NotEqual},
     {"<", PredicateKind::Less, PredicateKind::Greater},
     {"<=", PredicateKind::LessEqual, PredicateKind::GreaterEqual},
     {">", PredicateKind::Greater, PredicateKind::Less},
     {">=", PredicateKind::GreaterEqual, PredicateKind::LessEqual}}};

bool is_name(const Lexeme& token) { return token.kind == Lexeme::Kind::Word || token.kind == Lexeme::Kind::QuotedName; }

class PredicateParser {
 public:
  PredicateParser(const std::string& text, Instant now) : tokens_(text, now) {}

  Predicate parse() {
    Predicate predicate = chain(PredicateKind::Or);
    if (tokens_.peek().kind != Lexeme::Kind::End) tokens_.fail("expected AND, OR or the end");
    return predicate;
  }

 private:
  Predicate chain(PredicateKind kind) {
    const size_t begin = tokens_.peek().begin;
    Predicate all{.kind = kind};
    do {
      Predicate part = kind == PredicateKind::Or ? chain(PredicateKind::And) : factor();
      if (part.kind == kind) {
        std::move(part.children.begin(), part.children.end(), std::back_inserter(all.children));
      } else {
        all.children.push_back(std::move(part));
      }
    } while (tokens_.accept(kind == PredicateKind::Or ? "OR" : "AND"));
    if (all.children.size() == 1) return std::move(all.children.front());
    all.source = tokens_.source_from(begin);
    return all;
  }

  Predicate factor() {
    const Tokens::Nesting nesting(tokens_);
    const size_t begin = tokens_.peek().begin;
    Predicate predicate;
    if (tokens_.accept("NOT")) {
      predicate = negation(factor());
    } else if (tokens_.at("(") && !parentheses_hold_operand()) {
      tokens_.take();
      predicate = chain(PredicateKind::Or);
      tokens_.expect(")");
    } else {
      predicate = at_constant(tokens_) ? mirrored_comparison() : condition();
    }
    predicate.source = tokens_.source_from(begin);
    return predicate;
  }

  // Tells "(1 + 2) < a" from "(a < 3)" by what follows the closing parenthesis.
  bool parentheses_hold_operand() const {
    size_t ahead = 1;
    for (size_t open = 1; open > 0 && tokens_.peek(ahead).kind != Lexeme::Kind::End; ++ahead) {
      open += tokens_.at("(", ahead) ? 1 : 0;
      open -= tokens_.at(")", ahead) ? 1 : 0;
    }
    return tokens_.peek(ahead).kind == Lexeme::Kind::Symbol && !tokens_.at(")", ahead);
  }

  static Predicate negation(Predicate inner) {
    Predicate predicate{.kind = PredicateKind::Not};
    predicate.children.push_back(std::move(inner));
    return predicate;
  }

  std::string column_name() {
    if (!is_name(tokens_.peek()) || at_constant(tokens_)) tokens_.fail("expected a column");
    return tokens_.take().text;
  }

  const ComparisonOperator* accept_comparison() {
    for (const ComparisonOperator& comparison : kComparisons) {
      if (tokens_.accept(comparison.symbol)) return &comparison;
    }
    return nullptr;
  }

  Predicate mirrored_comparison() {
    const Cell constant = read_constant(tokens_);
    const ComparisonOperator* comparison = accept_comparison();
    if (comparison == nullptr) tokens_.fail("expected a comparison");
    return {.kind = comparison->mirrored, .column = column_name(), .constants = {constant}};
  }

  Predicate condition() {
    Predicate predicate{.column = column_name()};
    bool negated = false;
    if (const ComparisonOperator* comparison = accept_comparison()) {
      predicate.kind = comparison->kind;
      predicate.constants.push_back(read_constant(tokens_));
    } else if (tokens_.accept("IS")) {
      negated = tokens_.accept("NOT");
      tokens_.expect("NULL");
      predicate.kind = PredicateKind::IsNull;
    } else {
      negated = tokens_.accept("NOT");
      tokens_.accept("LIKE") ? read_pattern(predicate) : read_range_or_list(predicate);
    }
    if (!negated) return predicate;
    predicate.source = predicate.column + " without the NOT";
    return negation(std::move(predicate));
  }

  // A fixed prefix is a range of texts.
  void read_pattern(Predicate& predicate) {
    const size_t begin = tokens_.peek().begin;
    const Cell pattern = read_constant(tokens_);
    std::string prefix;
    size_t at = 0;
    for (; pattern && at < pattern->size() && (*pattern)[at] != '%' && (*pattern)[at] != '_'; ++at) {
      if ((*pattern)[at] == '\\' && at + 1 < pattern->size()) ++at;
      prefix += (*pattern)[at];
    }
    if (!pattern || at == pattern->size()) {
      predicate.kind = PredicateKind::Equal;
      predicate.constants = {pattern ? Cell(prefix) : std::nullopt};
      return;
    }
    if (pattern->find_first_not_of('%', at) != std::string::npos)
      tokens_.fail(R"(a histogram answers LIKE only for a fixed prefix, such as 'ab%'; write \_ for an underscore)",
                   begin);
    predicate.kind = PredicateKind::Between;
    predicate.constants = {prefix, prefix + "\U0010FFFF"};
  }

  void read_range_or_list(Predicate& predicate) {
    if (tokens_.accept("BETWEEN")) {
      predicate.kind = PredicateKind::Between;
      predicate.constants.push_back(read_constant(tokens_));
      tokens_.expect("AND");
      predicate.constants.push_back(read_constant(tokens_));
      return;
    }
    if (!tokens_.accept("IN")) tokens_.fail("expected a comparison, IS, LIKE, BETWEEN or IN");
    predicate.kind = PredicateKind::In;
    tokens_.expect("(");
    do {
      predicate.constants.push_back(read_constant(tokens_));
    } while (tokens_.accept(","));
    tokens_.expect(")");
  }

  Tokens tokens_;
};

}  // namespace

Predicate parse_predicate(const std::string& text, Instant now) { return PredicateParser(text, now).parse(); }

std::vector<GroupTerm> parse_group_terms(const std::string& text) {
  Tokens tokens(text);
  std::vector<GroupTerm> terms;
  do {
    const Lexeme first = tokens.peek();
    size_t length = 0;
    for (size_t open = 0; open > 0 || (!tokens.at(",") && tokens.peek().kind != Lexeme::Kind::End); ++length) {
      if (tokens.peek().kind == Lexeme::Kind::End) tokens.fail("expected )");
      if (tokens.at(")") && open-- == 0) tokens.fail("unexpected )");
      open += tokens.at("(") ? 1 : 0;
      tokens.take();
    }
    if (length == 0) tokens.fail("expected a column or an expression");
    const bool column = length == 1 && is_name(first);
    terms.push_back({column ? first.text : tokens.source_from(first.begin), !column});
  } while (tokens.accept(","));
  return terms;
}

}  // namespace histkeeper
