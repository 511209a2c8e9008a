#include "keeper/install/server_calls.h"

#include "keeper/install/crash_watch.h"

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
    if (record_.state(*column).is_barred()) throw Error("the column is " + record_.state(*column).explanation);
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

void ServerCalls::store_row_count(const std::string& figure) {
  ask("storing the row count of", {}, [&] { server().row_counts->store(record_.info(), figure, options()); });
}

bool ServerCalls::recount() {
  bool has_counted = false;
  ask("analyzing", {}, [&] { has_counted = server().row_counts->recount(record_.info(), options()); });
  return has_counted;
}

void ServerCalls::store_figures(const Index& index, const Figures& figures) {
  ask("storing the statistics of the index " + index.name + " of", {},
      [&] { server().indexes->store(record_.info(), index, figures, options()); });
}

}  // namespace histkeeper
