#include "daemon/guard/suspects.h"

#include <fmt/format.h>

#include <algorithm>

#include "keeper/install/figure_history.h"
#include "keeper/install/stored_figures.h"
#include "keeper/record/attempt.h"
#include "report/shifts.h"

namespace histkeeper {
namespace {

const Tracked* tracked(ServerSession& session, const TableName& name) {
  const auto found = session.inventory().tables().find(name);
  return found == session.inventory().tables().end() ? nullptr : &found->second;
}

// `from` and `to` are as Period::number has them.
Shift shift_of(Store& store, int64_t table_id, const TableInfo& definition, const StatisticId& id, int64_t from,
               int64_t to) {
  if (!id.is_histogram())
    return shift_between(store.period(from).value_or(Period{}), store.period(to).value_or(Period{}));
  const Column* column = definition.find(id.name);
  return column == nullptr ? Shift{} : shift_between(store, table_id, *column, from, to);
}

Obstacle policy_obstacle(const Tracked& table) {
  if (!table.policy->refresh) return "histkeeper only watches the table (`refresh: false`)";
  if (table.policy->guard != GuardMode::Rollback)
    return fmt::format("the policy is `guard: {}`", kGuardNames(table.policy->guard));
  if (table.state.pinned) return "the table is pinned";
  return std::nullopt;
}

std::string fixed_text(const Install& install, const std::string& setting) {
  return fmt::format("someone has fixed {} with {}", install.text(), setting);
}

class Examiner {
 public:
  explicit Examiner(TableRecord& record)
      : record_(record), context_(record.context()), traits_(context_.server.statistics->traits()) {}

  // Nothing if the change is no longer in force.
  std::optional<Suspect> examine(const Install& install, const Obstacle& policy_obstacle) {
    const StatisticId& id = install.statistic;
    const Custody* custody = id.is_histogram() ? record_.states().custody(id) : &record_.index(id.name).custody;
    if (custody == nullptr || custody->is_with_guard() || !is_in_force(install, *custody)) return std::nullopt;
    Suspect suspect{install, policy_obstacle};
    if (!suspect.obstacle && custody->is_pinned()) suspect.obstacle = install.text() + " is pinned";
    if (!suspect.obstacle && custody->is_barred()) suspect.obstacle = install.text() + " is barred after a crash";
    if (!suspect.obstacle) suspect.obstacle = reason_to_leave(install);
    if (suspect.obstacle) return suspect;
    suspect.obstacle = traits_.has_no_way_back() ? traits_.loading_obstacle : record_.info().left_to_analyze;
    // No server loads the statistics of expressions and of several columns.
    suspect.may_reanalyze = suspect.obstacle || !record_.info().derived_statistics.empty();
    if (!suspect.obstacle) suspect.obstacle = id.is_histogram() ? find_version(suspect.install) : find_figures(suspect);
    return suspect;
  }

 private:
  bool is_in_force(const Install& install, const Custody& custody) {
    const auto& [kind, name] = install.statistic;
    if (kind == StatisticKind::Index && record_.info().find_index(name) == nullptr) return false;
    if (kind != StatisticKind::Histogram) return install.earlier_version != 0 || custody.is_ours();
    return record_.state(record_.info().column(name)).version != install.earlier_version;
  }

  // What a person has decided, the guard does not undo.
  Obstacle reason_to_leave(const Install& install) const {
    const auto& [kind, name] = install.statistic;
    const TableInfo& table = record_.info();
    if (kind != StatisticKind::Histogram) {
      if (table.fixed_by) return fixed_text(install, *table.fixed_by);
      if (kind == StatisticKind::RowCount || context_.policy.indexes == IndexMode::Correct) return std::nullopt;
      return fmt::format("the policy is `indexes: {}`", kIndexModeNames(context_.policy.indexes));
    }
    const Column& column = table.column(name);
    if (install.changed_by == Changer::Histkeeper) return std::nullopt;
    if (column.fixed_by) return fixed_text(install, *column.fixed_by);
    return context_.policy.wants_column(name, true) ? Obstacle() : "the policy leaves out " + install.text();
  }

  // Makes `earlier_version` the version that a withdrawal is to load, where 0 stands for none.
  Obstacle find_version(Install& install) {
    const Column& column = record_.info().column(install.statistic.name);
    const ColumnState& state = record_.state(column);
    const auto exists = [&](int64_t version) { return version == 0 || record_.stored(column, version); };
    if (state.version == 0 && !state.server_fingerprint.empty())
      return fmt::format("histkeeper cannot read the new histogram of {}, and so could not put it back",
                         install.text());
    if (!exists(install.earlier_version)) install.earlier_version = state.review.earlier_version;
    if (!exists(install.earlier_version) || install.earlier_version == state.version)
      return "the history no longer has the earlier histogram of " + install.text();
    if (!traits_.loading_obstacle && !record_.is_refused(column)) return std::nullopt;
    // Where the server loads no histogram of the column, the only way back is to remove one that histkeeper has added.
    if (state.others_version != 0 || state.version == 0)
      return "this server cannot load a histogram of " + install.text() + ", so there would be no way back";
    install.earlier_version = 0;
    return std::nullopt;
  }

  Obstacle find_figures(Suspect& suspect) {
    const StatisticId& id = suspect.install.statistic;
    if (suspect.install.earlier_version == 0) {
      suspect.earlier = record_.index(id.name).review.earlier;
      suspect.present = record_.index(id.name).ours;
      return std::nullopt;
    }
    const auto period = context_.store.period(suspect.install.earlier_version);
    if (!period || period->is_unread())
      return "the history no longer has the earlier statistics of " + suspect.install.text();
    if (const Obstacle why = storing_obstacle(record_, id))
      return fmt::format("the earlier statistics of {} cannot be stored: {}", suspect.install.text(), *why);
    suspect.earlier = figures_like(record_, *period);
    suspect.present = stored_figures(record_, id).in_cells_of(suspect.earlier);
    return std::nullopt;
  }

  TableRecord& record_;
  const JobContext& context_;
  StatisticsTraits traits_;
};

}  // namespace

void describe_changes(ServerSession& session, Installs& installs) {
  Store& store = session.watch().store;
  std::map<int64_t, std::pair<TableInfo, std::vector<Period>>> histories;
  for (Install& install : installs.items) {
    const Tracked* table = tracked(session, install.table);
    if (table == nullptr) continue;
    const int64_t id = table->state.id;
    if (!histories.contains(id)) histories[id] = {store.definition(id).value_or(TableInfo{}), store.periods(id)};
    const auto& [definition, periods] = histories.at(id);
    const bool is_correction = !install.statistic.is_histogram() && install.earlier_version == 0;
    const auto present = std::ranges::find(periods, install.statistic, &Period::statistic);
    if (present == periods.end()) continue;
    const auto earlier = std::ranges::find_if(std::next(present), periods.end(), [&](const Period& period) {
      return period.statistic == install.statistic && (is_correction || period.number() == install.earlier_version);
    });
    install.version = present->number();
    if (earlier != periods.end()) install.changed_at = earlier->until;
    install.shift = shift_of(store, id, definition, install.statistic,
                             earlier == periods.end() ? install.earlier_version : earlier->number(), install.version);
  }
}

bool resembles(ServerSession& session, const Install& install, const Install& culprit) {
  const Tracked* table = tracked(session, install.table);
  if (table == nullptr || install.shift.factor < kWorthMending) return false;
  if (install.version == culprit.version) return true;
  Store& store = session.watch().store;
  const Shift difference = shift_of(store, table->state.id, store.definition(table->state.id).value_or(TableInfo{}),
                                    install.statistic, culprit.version, install.version);
  return !difference.text.empty() && difference.factor < kWorthMending;
}

bool may_withdraw_any(ServerSession& session, const Installs& installs) {
  return !session.server().statistics->traits().has_no_way_back() &&
         std::ranges::any_of(installs.items, [&](const Install& install) {
           const Tracked* table = tracked(session, install.table);
           return table != nullptr && !policy_obstacle(*table);
         });
}

std::optional<std::vector<Suspect>> examine_suspects(ServerSession& session, const Installs& installs) {
  std::map<TableName, std::vector<size_t>> places;
  for (size_t i = 0; i < installs.items.size(); ++i) places[installs.items[i].table].push_back(i);
  std::map<size_t, Suspect> by_place;
  for (const auto& [name, own] : places) {
    const Tracked* table = tracked(session, name);
    if (table == nullptr) continue;
    const auto examine = [&, &own = own](TableRecord& record) {
      Examiner examiner(record);
      for (const size_t i : own) {
        if (auto suspect = examiner.examine(installs.items[i], policy_obstacle(*table)))
          by_place[i] = std::move(*suspect);
      }
    };
    const auto failure = attempt_in_table([&, &name = name] { session.work_on(name, examine); });
    if (!failure) continue;
    if (failure->kind() == ServerError::Kind::Busy) return std::nullopt;
    for (const size_t i : own)
      by_place[i] = {installs.items[i], name.text() + " cannot be inspected: " + error_without_values(*failure)};
  }
  std::vector<Suspect> suspects;
  for (auto& [place, suspect] : by_place) suspects.push_back(std::move(suspect));
  return suspects;
}

size_t sort_by_likelihood(ServerSession& session, const StatementNames& names, std::vector<Suspect>& suspects) {
  const bool prefers_indexes = session.server().statistics->traits().prefers_indexes;
  const bool has_unnamed =
      std::ranges::any_of(suspects, [](const Suspect& suspect) { return !suspect.install.is_named; });
  std::map<TableName, TableInfo> definitions;
  const auto likelihood = [&](const Suspect& suspect) {
    const Install& install = suspect.install;
    const bool is_large = install.shift.factor >= kWorthMending;
    if (!install.is_named) return Use::Possible;
    if (!install.statistic.is_histogram())
      return is_large || install.earlier_version == 0 ? Use::Filter : Use::Possible;
    if (!definitions.contains(install.table))
      definitions[install.table] =
          session.watch().store.definition(tracked(session, install.table)->state.id).value_or(TableInfo{});
    // An index answers for its leading column, so that column's histogram seldom matters.
    if (prefers_indexes && definitions.at(install.table).leads_an_index(install.column())) return Use::Possible;
    const bool stands_out = has_unnamed || (is_large && install.earlier_version != 0);
    return stands_out ? Use::Filter : names.use_of(install.table, install.column());
  };
  std::ranges::stable_sort(suspects, std::less(), [&](const Suspect& suspect) {
    return std::pair(likelihood(suspect), suspect.install.shift.factor);
  });
  return static_cast<size_t>(
      std::ranges::count_if(suspects, [&](const Suspect& suspect) { return likelihood(suspect) != Use::Filter; }));
}

}  // namespace histkeeper
