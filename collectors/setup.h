#pragma once

#include "base/interface.h"
#include "stats/table.h"

namespace histkeeper {

struct Right {
  std::string purpose;
  bool granted = false;
  std::string remedy;             // SQL for an administrator
  bool reads_tables = false;      // such rights are all that `audit` needs
  bool loads_histograms = false;  // without it, no histogram that is tried would reach the optimizer
};

// Something that may go wrong beside histkeeper, although it has all that it needs.
struct Risk {
  std::string text;
  std::string remedy;           // SQL for an administrator, if any helps
  bool may_be_refused = false;  // to the administrator of a managed server
  bool lacks_right = false;     // for which no SQL can be offered

  // Whether an administrator has something left to do.
  bool is_open() const { return lacks_right || !remedy.empty(); }
};

// What histkeeper is configured to do on a server. A read-only one is described as if it were promoted.
struct Duties {
  std::vector<TableName> watched;
  std::vector<TableName> refreshed;
  std::vector<TableName> corrected;  // whose index statistics it may correct
  bool later_tables = false;         // it would watch a table that is created later
  bool later_schemas = false;        // and the tables of a new schema
  bool publish = false;
  bool hub = false;           // it receives other servers' statistics
  bool unreplicated = false;  // some policy keeps histograms out of the binary log
  bool replicated = false;    // and some does not
  bool read_only = false;
  size_t listed_replicas = 0;
};

struct Readiness {
  std::vector<Right> rights;
  std::vector<Risk> risks;
  // SQL that must come before and after any remedies.
  std::string sql_before;
  std::string sql_after;

  // SQL on one line for the missing rights that `audit` needs; empty if none is missing.
  std::string reading_remedy() const {
    Strings remedies;
    for (const Right& right : rights) {
      if (right.reads_tables && !right.granted) remedies.push_back(replace_all(right.remedy, "\n", " "));
    }
    return join(remedies, " ");
  }
};

// What an administrator has to arrange on a server, and to undo at the end. Nothing here changes the server.
class Setup : public Interface {
 public:
  virtual Readiness readiness(const Duties& duties) = 0;
  // SQL that removes the set-up routines and this account.
  virtual std::string removal_sql() = 0;
};

}  // namespace histkeeper
