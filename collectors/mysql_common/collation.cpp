#include "collectors/mysql_common/collation.h"

#include <fmt/format.h>

#include <algorithm>

namespace histkeeper {
namespace {

constexpr char kFirstPrintable = ' ';
constexpr char kLastPrintable = '~';

bool is_printable_ascii(std::string_view text) {
  return std::all_of(text.begin(), text.end(), [](char c) { return c >= kFirstPrintable && c <= kLastPrintable; });
}

}  // namespace

std::string Collations::collated(const Column& column, const std::string& expression) const {
  if (column.collation.empty())
    return fmt::format("CAST({} AS {})", expression, column.base_type);  // UUID, INET4, INET6
  return fmt::format("CONVERT({} USING {}) COLLATE {}", expression, connection_.identifier(column.charset),
                     connection_.identifier(column.collation));
}

// Sorting 30,000 strings on the server costs it as much as sampling them, and most text is plain ASCII.
std::optional<Collations::AsciiOrder> Collations::learn_ascii_order(const Column& column) {
  if (column.collation.empty()) return std::nullopt;
  std::string letters;
  for (char c = kFirstPrintable; c <= kLastPrintable; ++c) letters += c;
  std::string pairs;
  for (const char first : letters) {
    for (const char second : letters) pairs.append({first, second});
  }
  const auto text = [&](const std::string& value) { return collated(column, connection_.literal(value)); };
  const Row row = connection_.query_row(fmt::format("SELECT WEIGHT_STRING({}), WEIGHT_STRING({}), {} = {}",
                                                    text(letters), text(pairs), text("a"), text("a ")));
  const std::string weights = row.text(0);
  const size_t width = weights.size() / letters.size();
  if (width == 0 || weights.size() % letters.size() != 0) return std::nullopt;
  const auto weight = [&](const std::string& letter) {
    return weights.substr(static_cast<size_t>(letter[0] - kFirstPrintable) * width, width);
  };
  // Contractions such as Czech "ch", and second levels for case or accents, show as a difference here.
  if (join(pairs, "", [&](char c) { return weight({c}); }) != row.text(1)) return std::nullopt;

  Strings singles;
  for (const char letter : letters) singles.push_back({letter});
  const Ranks ranks = rank_by_key(singles, weight);
  AsciiOrder order{.ignores_trailing_spaces = row.flag(2)};
  if (order.ignores_trailing_spaces && (ranks[0] != 0 || std::count(ranks.begin(), ranks.end(), 0U) > 1))
    return std::nullopt;
  for (size_t i = 0; i < letters.size(); ++i)
    order.rank.at(static_cast<size_t>(letters[i])) = static_cast<char>(ranks[i]);
  return order;
}

Ranks Collations::rank(const Column& column, const ValueViews& values) {
  if (values.empty()) return {};
  if (!std::all_of(values.begin(), values.end(), is_printable_ascii)) return rank_on_server(column, values.copies());
  if (!ascii_orders_.contains(column.collation)) ascii_orders_[column.collation] = learn_ascii_order(column);
  const auto& order = ascii_orders_.at(column.collation);
  if (!order) return rank_on_server(column, values.copies());
  // All keys share one buffer.
  size_t bytes = 0;
  for (const std::string_view value : values) bytes += value.size();
  std::string weights;
  weights.reserve(bytes);
  for (const std::string_view value : values) weights += value;
  for (char& c : weights) c = order->rank[static_cast<unsigned char>(c)];
  std::vector<std::string_view> keys;
  keys.reserve(values.size());
  for (size_t at = 0; const std::string_view value : values) {
    keys.push_back(std::string_view(weights).substr(
        at, order->ignores_trailing_spaces ? value.find_last_not_of(' ') + 1 : value.size()));
    at += value.size();
  }
  return rank_by_bytes(keys);
}

Ranks Collations::rank_on_server(const Column& column, const Strings& values) {
  size_t longest = 1;
  for (const std::string& value : values) longest = std::max(longest, count_characters(value));
  Ranks ranks(values.size());
  connection_.stream(fmt::format("SELECT i, DENSE_RANK() OVER (ORDER BY {}) FROM JSON_TABLE({}, '$[*]' COLUMNS"
                                 " (i FOR ORDINALITY, v VARCHAR({}) CHARACTER SET utf8mb4 PATH '$')) AS given",
                                 collated(column, "v"), connection_.literal(Json::array_of(values).dump()), longest),
                     [&](Fields fields) {
                       const auto number = [&](size_t i) {
                         return parse_number<uint32_t>(fields[i].value_or("")).value_or(1) - 1;
                       };
                       ranks.at(number(0)) = number(1);
                     });
  return ranks;
}

}  // namespace histkeeper
