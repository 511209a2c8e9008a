#include "daemon/guard/advice.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/record/attempt.h"

namespace histkeeper {
namespace {

// Joins what `advise` says of each table. It is given the table's installs, and the columns among them. A table of
// which the server tells nothing is left out.
std::string by_table(const Installs& installs, std::string_view separator,
                     const std::function<std::string(const Installs&, const Strings&)>& advise) {
  std::map<TableName, Installs> tables;
  for (const Install& install : installs.items) tables[install.table].items.push_back(install);
  Strings parts;
  for (const auto& [table, own] : tables) {
    Strings columns;
    for (const Install& install : own.items) {
      if (install.statistic.is_histogram()) columns.push_back(install.statistic.name);
    }
    attempt_in_table([&, &own = own] { parts.push_back(advise(own, columns)); });
  }
  std::erase(parts, "");
  return join(parts, separator);
}

std::string quoted_if_needed(const std::string& word) {
  const auto is_plain = [](unsigned char c) { return std::isalnum(c) != 0 || c == '_' || c == '.'; };
  return std::ranges::all_of(word, is_plain) ? word : shell_word(word);
}

std::string restore_command(const Watch& watch, const Installs& installs, Instant noticed_at) {
  Instant changed_at = noticed_at;
  for (const Install& install : installs.items) {
    if (install.changed_at != kNever) changed_at = std::min(changed_at, install.changed_at);
  }
  const Install& first = installs.items.front();
  const bool is_one_column = installs.items.size() == 1 && first.statistic.is_histogram();
  return fmt::format("histkeeper restore {} --at {}{}",
                     quoted_if_needed(is_one_column ? first.text() : first.table.text()),
                     format_rfc3339(changed_at - Duration(1)),
                     watch.config->servers.size() > 1 ? " --server " + quoted_if_needed(watch.settings.name) : "");
}

}  // namespace

Installs likeliest(Installs installs) {
  const auto rank = [](const Install& install) {
    return std::pair(install.is_named, install.shift.factor >= kWorthMending);
  };
  std::ranges::stable_sort(installs.items, std::greater(),
                           [&](const Install& install) { return std::pair(install.is_named, install.shift.factor); });
  if (!installs.items.empty())
    std::erase_if(installs.items,
                  [&, best = rank(installs.items.front())](const Install& install) { return rank(install) != best; });
  return installs;
}

std::string undo_commands(ServerSession& session, const Installs& installs, Instant noticed_at) {
  Statistics& statistics = *session.server().statistics;
  const StatisticsTraits traits = statistics.traits();
  // Another sample is the nearest that such a server has to an undo.
  if (traits.has_no_way_back()) {
    return by_table(installs, " ", [&](const Installs& own, const Strings& /*columns*/) {
      return statistics.larger_sample_sql(own.items.front().table, {}, 1);
    });
  }
  return by_table(installs, "; ", [&](const Installs& own, const Strings& /*columns*/) {
    return restore_command(session.watch(), own, noticed_at);
  });
}

std::string advice_on_recurrence(ServerSession& session, const Installs& culprits) {
  return by_table(culprits, " ", [&](const Installs& own, const Strings& columns) {
    const TableName& table = own.items.front().table;
    const int64_t id = session.inventory().tables().at(table).state.id;
    const bool auto_update = std::ranges::any_of(own.items, [&](const Install& install) {
      return install.statistic.is_histogram() &&
             session.watch().store.version(id, install.statistic.name, install.version).value_or(Version{}).auto_update;
    });
    return session.server().statistics->recurrence_advice(table, columns, auto_update);
  });
}

std::string advice_on_sample(ServerSession& session, const Installs& culprits, int sufficient_factor) {
  // The usual sample has failed once, even if it was enough the next time.
  constexpr int kLeastFactor = 4;
  const std::string sql = by_table(culprits, " ", [&](const Installs& own, const Strings& columns) {
    return columns.empty() ? ""
                           : session.server().statistics->larger_sample_sql(own.items.front().table, columns,
                                                                            std::max(sufficient_factor, kLeastFactor));
  });
  return sql.empty() ? "" : "The next ANALYZE may undo that. To give each one a larger sample, run: " + sql;
}

}  // namespace histkeeper
