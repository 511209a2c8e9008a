// Keeps a stats schema equal to what the store says of one server.
#pragma once

#include <map>
#include <memory>

#include "collectors/publisher.h"
#include "collectors/server.h"
#include "config/config.h"
#include "store/store.h"

namespace histkeeper {

// For so many polls, a table of which only the counters have moved goes unpublished.
constexpr int kPollsPerCounterUpdate = 6;

// Lives no longer than its connection. After a failure, start a new one: it finds out what the schema has.
class Mirror {
 public:
  // Creates or upgrades the schema.
  Mirror(Server& target, bool hub, Store& store, std::shared_ptr<const Config> config, std::string server);

  // Publishes one table, if it differs from what was published.
  void publish(const TableState& table, Instant now);
  // Publishes `tables` and the server's alerts and impacts, and forgets other tables. A table of which only the
  // counters have moved is written no more often than `counter_delay`.
  void publish_all(const std::vector<const TableState*>& tables, Instant now, Duration counter_delay);
  void publish_alerts();

 private:
  struct Published {
    std::string digest;   // of the status row
    std::string details;  // what the other rows were made from; empty if this mirror has not written them
    std::optional<TableState> state;
    Instant at;
  };

  // Creates the schema if it is gone, and reads what it has if that may have changed.
  void catch_up();
  std::vector<PublishedRow> detail_rows(const TableState& table, const Policy& policy, const std::string& withheld);

  Publisher& publisher_;
  RowSource source_;
  Store& store_;
  std::shared_ptr<const Config> config_;

  std::map<TableName, Published> published_;
  std::string incarnation_;
  std::string alerts_digest_;
  int64_t alerts_generation_ = -1;
  int passes_ = 0;
};

}  // namespace histkeeper
