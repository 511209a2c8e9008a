// Corrects a server's schedule after the clock has been set back.
#include <fmt/format.h>

#include "store/store.h"

namespace histkeeper {
namespace {

// The times in one of the store's tables that decide when something is done.
struct ScheduleTimes {
  const char* table;
  const char* of_server;  // SQL that selects the rows of the server ?1
  Strings past;
  Strings deadlines;
};

const std::vector<ScheduleTimes>& schedule_times() {
  constexpr const char* kByTable = "table_id IN (SELECT id FROM tables WHERE server = ?1)";
  static const std::vector<ScheduleTimes> kTimes = {
      {"servers", "name IN (?1, '')", {"failing_since"}},
      {"servers", "name = ?1", {"written_at"}},
      {"tables",
       "server = ?1",
       {"last_check", "last_refresh", "stale_since", "due_since", "indexes_reviewed_at"},
       {"retry_at", "next_at", "next_index_review", "next_trial_undo", "drained_until", "auto_update_until"}},
      {"columns", kByTable, {}, {"held_until"}},
      {"indexes", kByTable, {"measured_at", "losses_since"}, {"held_until"}},
      {"statements", "server = ?1", {"installed_at"}, {"next_experiment"}},
      {"impacts", "server = ?1", {"installed_at", "measured_at"}},
      {"alerts", "server IN (?1, '(hub)') AND resolved_at = 0", {"fired_at", "notified_at"}},
      {"outbox", "?1 IS NOT NULL", {}, {"retry_at"}}};
  return kTimes;
}

}  // namespace

void Store::follow_clock_back(const std::string& server, Instant now, Duration step) {
  // A past time moves back as far as it takes, and a deadline by the step. Neither moves to before now.
  const auto move = [&](const std::string& table, const std::string& assignment, const std::string& time,
                        const std::string& rows, Duration most) {
    database_.run(fmt::format("UPDATE {} SET {} WHERE {} AND {} > ?2", table,
                              fmt::format(fmt::runtime(assignment), fmt::format("max(?2, {} - ?3)", time)), rows, time),
                  server, now, most);
  };
  constexpr Duration kAsFarAsItTakes = Duration::max() / 2;
  transaction([&] {
    for (const auto& [table, rows, past, deadlines] : schedule_times()) {
      for (const std::string& column : past) move(table, column + " = {}", column, rows, kAsFarAsItTakes);
      for (const std::string& column : deadlines) move(table, column + " = {}", column, rows, step);
    }
    for (const std::string key : {"began_at", "placed_at", "heard_at", "next_placement", "next_stall"}) {
      move("statements", fmt::format("experiment = json_set(experiment, '$.{}', {{}})", key),
           fmt::format("json_extract(nullif(experiment, ''), '$.{}')", key), "server = ?1", step);
    }
    revise_statements(server);
  });
}

}  // namespace histkeeper
