// How much of a server's statement time the guard sees. Only statements that may use a watched table count.
#pragma once

#include "collectors/workload.h"
#include "config/policy.h"

namespace histkeeper {

class Sight {
 public:
  // With no cause, the time is guarded.
  void add(const Obstacle& cause, double seconds);
  void add(const Unseen& unseen);
  void fade(double factor);

  // Rounded to a whole number; nothing while there is no time to share.
  std::optional<int64_t> guarded_percent() const;
  // The unguarded time by cause, the largest first. Empty if none of them would show in that figure.
  std::string gaps() const;
  // The chief cause, if most of the time goes to statements of which nothing is known.
  Obstacle blindness() const;

 private:
  double total() const;

  double guarded_ = 0;
  std::map<std::string, double> unguarded_;
  std::map<std::string, double> unseen_;  // a part of that
};

// A server's watched tables, as statements meet them.
class WatchedTables {
 public:
  void insert(const TableName& table, const Policy& policy);
  bool are_used_by(const StatementNames& names) const { return all_.meets(names); }
  // Why a statement that uses them is not guarded.
  Obstacle gap(const Workload& workload, const StatementKey& key, bool is_cut_off, const StatementNames& names) const;

 private:
  TableSet all_;
  TableSet guarded_;
};

// All statements that a server has counted, read at once, for commands that keep none.
struct Survey {
  struct Statement {
    StatementReading reading;
    bool is_cut_off = false;
    StatementNames names;
  };

  explicit Survey(Workload& workload);

  std::optional<Blindness> blindness;
  std::vector<Statement> statements;
  std::vector<Unseen> unseen;
};

Sight sight_in(const Survey& survey, const Workload& workload, const WatchedTables& tables);

}  // namespace histkeeper
