#include "tools/trial/values.h"

#include <fmt/format.h>
#include <algorithm>
#include <numeric>

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

constexpr int kProfileRows = 3000;
constexpr size_t kMostVariants = 8;
// The share of the rows below the low value, and above the high one.
constexpr double kEndShare = 0.01;

enum class Frequency : uint8_t { Frequent, Rare };

// For a range, frequent means wide. A narrow one with two ends has them at the same value.
const std::string& value_for(const ColumnProfile& profile, Comparison::Kind kind, Frequency frequency,
                             bool has_two_ends) {
  if (kind == Comparison::Kind::Equal) return frequency == Frequency::Frequent ? profile.frequent : profile.rare;
  if (frequency == Frequency::Rare && has_two_ends) return profile.high;
  return (kind == Comparison::Kind::AtLeast) == (frequency == Frequency::Frequent) ? profile.low : profile.high;
}

std::optional<ColumnProfile> profile_of(Server& server, const Column& column, const SampleBuffer& sample) {
  const RankedSample ranked = server.catalog->sort(column, sample.column(0).cells).ranked();
  if (ranked.values.empty()) return std::nullopt;
  const SampledShares shares(sample.layout(), ranked);
  const std::vector<double>& by_rank = shares.by_rank;
  std::vector<double> cumulative(by_rank.size());
  std::partial_sum(by_rank.begin(), by_rank.end(), cumulative.begin());
  const auto constant = [&](ptrdiff_t rank) {
    return server.explainer->constant(column, ranked.values[static_cast<size_t>(rank)]);
  };
  const auto quantile = [&](double share) {
    return constant(std::ranges::lower_bound(cumulative, share * cumulative.back()) - cumulative.begin());
  };
  const auto [rare, frequent] = std::ranges::minmax_element(by_rank);
  return ColumnProfile{shares.nulls,
                       *frequent,
                       static_cast<double>(by_rank.size()),
                       constant(frequent - by_rank.begin()),
                       constant(rare - by_rank.begin()),
                       quantile(kEndShare),
                       quantile(1 - kEndShare)};
}

}  // namespace

const TableInfo& ColumnValues::definition(const TableName& table) {
  if (!definitions_.contains(table)) definitions_[table] = session_.server().catalog->describe(table);
  return definitions_.at(table);
}

std::optional<ColumnProfile> ColumnValues::profile(const TableName& table, const std::string& column) {
  const auto [known, is_new] = profiles_.try_emplace({table, column});
  const Watch& watch = session_.watch();
  const Policy policy = watch.config->policy_for(watch.settings.name, table);
  if (!is_new || policy.hides(column)) return known->second;
  Server& server = session_.server();
  attempt_in_table([&, &profile = known->second] {
    const TableInfo& info = definition(table);
    const Column& sampled = info.column(column);
    if (sampled.skipped || sampled.left_to_analyze) return;
    // Sampling may need a second connection.
    server.runner->disconnect();
    const SampleRequest request{.rows = kProfileRows, .seed = watch.random_for(table.text())};
    profile =
        profile_of(server, sampled, server.sampler->draw(info, {&sampled}, request, {policy.most_scanned_bytes()}));
  });
  return known->second;
}

std::vector<ColumnValues::Compared> ColumnValues::compared_in(const QueryText& text, const StatementNames& names) {
  std::vector<TableName> tables = session_.table_names();
  std::erase_if(tables, [&](const TableName& table) { return !names.names(table); });
  std::map<std::pair<std::string, std::string>, Compared> by_column;
  for (const Comparison& comparison : find_comparisons(text.sql, session_.server().workload->dialect())) {
    // Of several tables with such a column, the one whose name the qualifier starts is the likeliest.
    std::ranges::stable_partition(
        tables, [&](const TableName& table) { return lower(table.table).starts_with(comparison.qualifier); });
    for (const TableName& table : tables) {
      const Strings columns =
          names.use_of(table, comparison.column) == Use::None ? Strings{} : definition(table).column_names();
      const auto column = std::ranges::find(columns, comparison.column, lower);
      const auto found = column == columns.end() ? std::nullopt : profile(table, *column);
      if (!found) continue;
      by_column.try_emplace({comparison.qualifier, *column}, Compared{table.text() + "." + *column, *found})
          .first->second.comparisons.push_back(comparison);
      break;
    }
  }
  std::vector<Compared> compared;
  for (auto& [name, each] : by_column) compared.push_back(std::move(each));
  return compared;
}

std::vector<QueryVariant> ColumnValues::variants_of(const TrialQuery& query, const StatementNames& names) {
  const std::vector<Compared> compared = compared_in(query.text, names);
  std::vector<QueryVariant> variants;
  const auto add = [&](std::span<const Compared> columns, Frequency frequency) {
    // Later values come first, so that the places of the others stay. Of a list, one value changes.
    std::map<size_t, std::pair<Comparison, std::string>, std::greater<>> changes;
    for (const Compared& column : columns) {
      std::map<Comparison::Kind, Comparison> by_kind;
      for (const Comparison& comparison : column.comparisons) by_kind.emplace(comparison.kind, comparison);
      for (const auto& [kind, comparison] : by_kind)
        changes[comparison.begin] = {comparison, value_for(column.profile, kind, frequency, by_kind.size() > 1)};
    }
    QueryVariant variant{fmt::format("{} values of {}", frequency == Frequency::Frequent ? "frequent" : "rare",
                                     join(columns, ", ", [](const Compared& column) { return column.subject; })),
                         query};
    for (const auto& [place, change] : changes)
      variant.query.text = with_value(variant.query.text, change.first, change.second);
    const bool is_known =
        variant.query.text == query.text || std::ranges::any_of(variants, [&](const QueryVariant& other) {
          return other.query.text == variant.query.text;
        });
    if (!is_known && variants.size() < kMostVariants) variants.push_back(std::move(variant));
  };
  for (const Frequency frequency : {Frequency::Frequent, Frequency::Rare}) add(compared, frequency);
  for (const Compared& column : compared) {
    for (const Frequency frequency : {Frequency::Frequent, Frequency::Rare}) add({&column, 1}, frequency);
  }
  return variants;
}

QueryText ColumnValues::filled_in(QueryText text, const StatementNames& names) {
  for (const Compared& column : compared_in(text, names)) {
    for (const Comparison& comparison : column.comparisons) {
      if (comparison.parameter)
        text = with_value(text, comparison, value_for(column.profile, comparison.kind, Frequency::Frequent, false));
    }
  }
  return text;
}

}  // namespace histkeeper
