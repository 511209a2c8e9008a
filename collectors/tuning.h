#pragma once

#include "collectors/query_runner.h"
#include "query/plans/cause.h"
#include "query/plans/conditions.h"

namespace histkeeper {

// A setting or a hint that may give one statement a better plan. histkeeper tries it, and never applies it.
struct Tweak {
  enum class Aim : uint8_t {
    Parameters,  // to have it planned for its values
    Order,       // to end a walk along an index for the sake of ORDER BY
    PlanChoice,  // to rule out a step that a wrong estimate may have chosen
    Resources,   // to make the same plan quicker
  };

  Aim aim = Aim::PlanChoice;
  std::string text;  // for people
  std::string sql;   // empty if no statement sets it
  std::function<void(TrialQuery&)> change;
  bool is_for_role = false;  // rather than for the statement
  bool is_hint = false;
};

// A statistic that only DDL can make.
struct StatisticDefinition {
  std::string text;  // for people
  std::string sql;
  Strings columns;  // that an ANALYZE has to take to build it
};

// Knows the cures that one engine has, besides those that Statistics and IndexStatistics load.
class Tuning : public Interface {
 public:
  // The table and its alias, as a FROM clause takes them.
  virtual std::string table_sql(const TableName& table, const std::string& alias) const = 0;
  // What is wrong where a tweak for the parameters helps.
  virtual SlowCause parameter_cause() const { return SlowCause::Parameter; }
  // Another way in which the server may come to plan a prepared statement, whatever its values.
  virtual std::optional<TrialQuery> with_generic_plan(const TrialQuery& /*query*/) { return std::nullopt; }
  // `role` runs the statement; it is empty if that is unknown.
  virtual std::vector<Tweak> tweaks(const TrialQuery& query, const Plan& plan,
                                    const std::map<TableName, TableInfo>& tables, const std::string& role) = 0;

  virtual bool can_define_statistics() const { return false; }
  // One statistic on all these columns and expressions together; nothing where the engine has none.
  virtual std::optional<StatisticDefinition> joint_statistic(const TableInfo& /*table*/, const Strings& /*columns*/,
                                                             const Strings& /*expressions*/) {
    return std::nullopt;
  }
  virtual std::optional<StatisticDefinition> finer_histogram(const TableInfo& /*table*/,
                                                             const std::string& /*column*/) {
    return std::nullopt;
  }
  // The server's own ANALYZE of these columns' histograms; with none, of all else that it renews.
  virtual std::string analyze_sql(const TableName& table, const Strings& columns) const = 0;
};

}  // namespace histkeeper
