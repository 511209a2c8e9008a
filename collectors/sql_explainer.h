#pragma once

#include "collectors/connection.h"
#include "collectors/explainer.h"

namespace histkeeper {

// What the engines' explainers share.
class SqlExplainer : public Explainer {
 public:
  explicit SqlExplainer(Connection& connection) : connection_(connection) {}

  std::vector<double> explain(const TableInfo& table, const Column& column,
                              const std::vector<Condition>& conditions) override;
  std::vector<double> count(const TableInfo& table, const Column& column,
                            const std::vector<Condition>& conditions) override;

  double expected_total(const TableInfo& table) override { return expected_rows(table.name, "TRUE"); }

 protected:
  virtual double expected_rows(const TableName& table, const std::string& where) = 0;
  virtual std::string condition_sql(const Column& column, const Condition& condition);

 private:
  Connection& connection_;
};

}  // namespace histkeeper
