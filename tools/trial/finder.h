// Finds the changes to statistics that are worth trying for some queries.
#pragma once

#include "tools/session/manual_session.h"
#include "tools/trial/candidate.h"
#include "tools/trial/workload.h"

namespace histkeeper {

class CandidateFinder {
 public:
  // What is known of a table that the queries use.
  struct Table {
    std::shared_ptr<const TableInfo> info;
    std::optional<std::set<std::string>> with_histogram;  // of its columns; unknown if this account may not see that
    std::set<std::string> held;                           // likewise
    std::set<StatisticId> out_of_reach;                   // they are pinned, or under the guard's test
    IndexReadings believed;                               // of the indexes that the queries may use
    IndexMeasurements measured;
    Obstacle obstacle;        // why none of its statistics can be tried
    Obstacle index_obstacle;  // why no figure of an index can
  };

  // It adds to `candidates`, also those that cannot be tried, and changes no statistic.
  CandidateFinder(ManualSession& session, const Audience& audience, Candidates& candidates)
      : session_(session), audience_(audience), candidates_(candidates) {}

  // Adds new histograms, withdrawals and index figures, in the watched tables that the queries use.
  void survey(const std::vector<const WorkloadQuery*>& queries);
  // Also for a table that is not watched.
  const Table& table(const TableName& name);

  std::map<TableName, TableInfo> definitions() const;

  // These return the candidate's number.
  size_t add_row_count(const Table& table, double rows);
  size_t add_suited_figures(const Table& table, const std::string& index, size_t prefix_length, double rows_per_key);
  size_t add_definition(const Table& table, const StatisticDefinition& definition, const Strings& schemas);

 private:
  Server& server() const { return session_.server(); }
  bool is_used(const TableName& table, const std::string& column) const;
  bool is_tested_for_null(const std::string& column) const;
  Obstacle obstacle_for(const TableRecord& record) const;
  void survey_table(TableRecord& inspected);
  void add_unseen(const TableName& name, const std::string& why);
  size_t add(const Table& table, TrialCandidate candidate);
  void add_histograms(TableRecord& record, const Table& table);
  void add_histogram(TableRecord& record, const Table& table, const Column& column, TrialCandidate candidate);
  void add_withdrawals(TableRecord& record, const Table& table);
  void measure_indexes(TableRecord& record, Table& table);
  void add_figures(TableRecord& record, const Table& table, const std::string& index);
  size_t add_index_candidate(const Table& table, TrialCandidate candidate);

  ManualSession& session_;
  const Audience& audience_;
  Candidates& candidates_;
  std::vector<const WorkloadQuery*> queries_;
  std::map<TableName, Table> tables_;
};

// The watched tables that the queries may use, and whose statistics may be tried.
std::vector<TableName> tables_of(ManualSession& session, const std::vector<const WorkloadQuery*>& queries);
// The candidates that may change the query's plan.
Choice candidates_of(const Candidates& candidates, const StatementNames& names);
// The sets to try beside new histograms: each figure or held histogram alone, each table's withdrawals, and all
// withdrawals.
std::vector<Choice> alternatives_among(const Candidates& candidates, const Choice& own);

}  // namespace histkeeper
