#include "keeper/install/server_calls.h"

#include "keeper/install/crash_watch.h"
#include "keeper/plan/custody_text.h"

namespace histkeeper {

LoadOptions ServerCalls::options() const {
  LoadOptions options = record_.load_options();
  options.replicate = options.replicate && purpose_ != Purpose::Trial;
  // A trial changes a table many times.
  if (purpose_ == Purpose::Trial) options.stall = {};
  return options;
}

void ServerCalls::require_unbarred(const Columns& columns) {
  for (const Column* column : columns) {
    if (record_.custody(*column).is_barred()) throw Error("the column is " + care_text(record_.state(*column)));
  }
}

void ServerCalls::ask(const std::string& activity, const Columns& columns, const std::function<void()>& change) {
  Strings names;
  for (const Column* column : columns) names.push_back(column->name);
  in_flight(record_.context(), record_.table(), activity, names, change);
}

Obstacle ServerCalls::load(const Column& column, const InstalledHistogram& histogram, const LoadOptions& options) {
  if (Obstacle obstacle = server().statistics->traits().loading_obstacle) return obstacle;
  require_unbarred({&column});
  Obstacle refusal;
  ask("loading the histogram of", {&column},
      [&] { refusal = server().statistics->load(record_.info(), column, histogram, options); });
  return refusal;
}

void ServerCalls::remove(const Column& column) {
  ask("removing the histogram of", {&column}, [&] { server().statistics->unload(record_.info(), column, options()); });
}

std::map<std::string, std::string> ServerCalls::analyze(const Columns& columns, const LoadOptions& options) {
  require_unbarred(columns);
  std::map<std::string, std::string> refused;
  ask("analyzing", columns, [&] { refused = server().statistics->analyze(record_.info(), columns, options); });
  return refused;
}

bool ServerCalls::recount() {
  bool has_counted = false;
  ask("analyzing", {}, [&] { has_counted = server().row_counts->recount(record_.info(), options()); });
  return has_counted;
}

void ServerCalls::store_figures(const StatisticId& id, const Figures& figures) {
  const TableInfo& table = record_.info();
  if (id.kind == StatisticKind::RowCount) {
    ask("storing the row count of", {},
        [&] { server().row_counts->store(table, figures.of(kRowCountCell), options()); });
    return;
  }
  ask("storing the statistics of the index " + id.name + " of", {},
      [&] { server().indexes->store(table, *table.find_index(id.name), figures, options()); });
}

}  // namespace histkeeper
