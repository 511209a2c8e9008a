#include "query/plans/conditions.h"

#include <algorithm>

namespace histkeeper {
namespace {

Words without_parentheses(Words words) {
  while (words.size() > 2 && words[0].is("(") && closing_of(words, 0) == words.size() - 1)
    words = words.subspan(1, words.size() - 2);
  return words;
}

// The AND of a BETWEEN or inside a CASE joins nothing, and AND binds closer than OR.
std::vector<Words> split_logic(Words words, std::string_view junction) {
  words = without_parentheses(words);
  if (junction == "and" && split_at(words, "or").size() > 1) return {words};
  std::vector<Words> parts;
  const auto is_open = [&](Words part) {
    const auto count = [&](std::string_view word) { return split_at(part, word).size(); };
    return count("case") > count("end") || (junction == "and" && count("between") > count("and"));
  };
  for (const Words part : split_at(words, junction)) {
    if (!parts.empty() && is_open(parts.back())) {
      parts.back() = Words(parts.back().data(), part.data() + part.size());
    } else {
      parts.push_back(part);
    }
  }
  if (parts.size() < 2) return parts;
  std::vector<Words> flat;
  for (const Words part : parts) std::ranges::copy(split_logic(part, junction), std::back_inserter(flat));
  return flat;
}

// At the alias of alias.column, which neither a type's name nor a function's is.
bool is_column_at(Words words, size_t i) {
  return i + 2 < words.size() && words[i].is_name() && words[i + 1].is(".") && words[i + 2].is_name() &&
         (i + 3 == words.size() || !words[i + 3].is_any({"(", "."})) && (i == 0 || !words[i - 1].is(":"));
}

bool has_column(Words words) {
  for (size_t i = 0; i < words.size(); ++i) {
    if (is_column_at(words, i)) return true;
  }
  return false;
}

// PostgreSQL shows a cast to text for a varchar, whose statistics it uses all the same.
bool is_bare_column(Words words) {
  words = without_parentheses(words);
  if (words.size() > 3 && words.back().is_any({"text", "bpchar"}) && words[words.size() - 2].is(":"))
    words = without_parentheses(words.first(words.size() - 3));
  return (words.size() == 3 || (words.size() == 5 && words[1].is("."))) && is_column_at(words, words.size() - 3);
}

struct Sides {
  Words left;
  std::string sign;  // empty for a condition that compares nothing
  Words right;
};

Sides sides_of(Words words) {
  for (size_t i = 0; i < words.size(); ++i) {
    if (words[i].is_any({"(", "["})) i = closing_of(words, i);
    if (i >= words.size() || words[i].is_any({")", "]", ".", ":"})) continue;
    std::string sign = words[i].lowered;
    size_t end = i + 1;
    // The lexer gives the signs of an operator such as ->> one by one.
    for (; words[i].kind == Lexeme::Kind::Symbol && end < words.size() && words[end].kind == Lexeme::Kind::Symbol &&
           words[end].begin == words[end - 1].end && !words[end].is_any({"(", "["});
         ++end)
      sign += words[end].lowered;
    const bool compares = words[i].kind != Lexeme::Kind::QuotedName &&
                          contains({"=", "<>", "!=", "<", ">", "<=", ">=", "<=>", "~~", "!~~", "~~*", "~", "~*", "like",
                                    "in", "between", "is", "not"},
                                   sign);
    if (compares && i > 0) return {words.first(i), sign, words.subspan(end)};
    i = end - 1;
  }
  return {words, "", {}};
}

class TermReader {
 public:
  TermReader(Words words, const std::string& sql) : words_(words), sql_(sql) {}

  Term read() {
    term_.sql = source_of(words_, sql_);
    for (size_t i = 0; i < words_.size(); ++i) {
      const Lexeme& word = words_[i];
      if (is_column_at(words_, i)) term_.columns.emplace(word.text, words_[i + 2].text);
      // MySQL and MariaDB name their inner steps as <cache> and (select #2).
      const bool is_marker = word.is("<") && i + 2 < words_.size() && words_[i + 2].is(">");
      const bool is_parameter = word.kind == Lexeme::Kind::Parameter && word.text != "?";
      if (is_marker || is_parameter || word.is_any({"subplan", "initplan", "select", "subquery", ";"}) ||
          word.kind == Lexeme::Kind::Unclosed)
        term_.stands_alone = false;
    }
    read_logic(words_, true);
    return std::move(term_);
  }

 private:
  void read_logic(Words words, bool is_whole) {
    words = without_parentheses(words);
    if (!words.empty() && words[0].is("not")) {
      read_logic(words.subspan(1), false);
      return;
    }
    for (const char* junction : {"or", "and"}) {
      const std::vector<Words> parts = split_logic(words, junction);
      if (parts.size() < 2) continue;
      for (const Words part : parts) read_logic(part, false);
      return;
    }
    read_comparison(words, is_whole);
  }

  void read_comparison(Words words, bool is_whole) {
    const auto [left, sign, right] = sides_of(words);
    if (has_column(left) && has_column(right) && term_.aliases().size() == 1) {
      add_expression(words);
      return;
    }
    for (const Words side : {left, right}) {
      if (has_column(side) && !is_bare_column(side)) add_expression(without_parentheses(side));
    }
    if (!is_whole || right.empty()) return;
    if (sign == "is" && right[0].is("null")) term_.test = Term::Test::Null;
    if (sign == "=" || sign == "in") term_.test = Term::Test::Equal;
    if (sign == "in") term_.values = split_at(without_parentheses(right), ",").size();
  }

  void add_expression(Words words) {
    std::string text = source_of(words, sql_);
    for (size_t i = words.size(); i-- > 0;) {
      if (is_column_at(words, i)) text.erase(words[i].begin - words[0].begin, words[i + 2].begin - words[i].begin);
    }
    if (!contains(term_.expressions, text)) term_.expressions.push_back(text);
  }

  Words words_;
  const std::string& sql_;
  Term term_;
};

void assign_terms(const PlanStep& step, const Dialect& dialect, std::vector<TableAccess>& accesses) {
  for (const std::string& condition : step.all_conditions()) {
    for (const Term& term : terms_of(condition, dialect)) {
      const std::set<std::string> aliases = term.aliases();
      for (const std::string& alias : aliases) {
        // An alias may come again in another subquery, so the nearest step counts.
        const auto rank = [&](const TableAccess& access) {
          return std::pair(access.step->alias != alias, !step.includes(access.step));
        };
        const auto access = std::ranges::min_element(accesses, std::less(), rank);
        if (access == accesses.end() || access->step->alias != alias || !term.stands_alone) continue;
        std::vector<Term>& terms = aliases.size() == 1 ? access->filters : access->joins;
        if (std::ranges::count(terms, term.sql, &Term::sql) == 0) terms.push_back(term);
      }
    }
  }
}

}  // namespace

std::set<std::string> Term::aliases() const {
  std::set<std::string> names;
  for (const auto& [alias, column] : columns) names.insert(alias);
  return names;
}

std::vector<Term> terms_of(const std::string& condition, const Dialect& dialect) {
  Dialect printed = dialect;
  printed.hash_comments = false;
  const Lexemes words = lex(condition, printed);
  std::vector<Term> terms;
  for (const Words part : split_logic(words, "and"))
    terms.push_back(TermReader(without_parentheses(part), condition).read());
  return terms;
}

std::vector<TableAccess> accesses_of(const Plan& plan, const Dialect& dialect) {
  const std::vector<const PlanStep*> steps = steps_of(plan.root);
  std::vector<TableAccess> accesses;
  for (const PlanStep* step : steps) {
    if (step->reads_table()) accesses.push_back({step});
  }
  for (const PlanStep* step : steps) assign_terms(*step, dialect, accesses);
  return accesses;
}

}  // namespace histkeeper
