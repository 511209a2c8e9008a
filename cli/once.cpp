#include <fmt/format.h>

#include "cli/context.h"
#include "cli/terminal.h"
#include "daemon/pass.h"

namespace histkeeper {
namespace {

// Prints each result as it comes, and on a terminal a line that says what is under way.
class PassPrinter {
 public:
  PassPrinter(const Arguments& arguments, bool several_servers)
      : json_(arguments.json), name_servers_(several_servers) {}

  void note(const Event& event) {
    show_progress(event.kind == Event::Kind::Started
                      ? fmt::format("{} {} ({} more)", name_of(event.activity), subject(event), event.remaining)
                      : "");
    if (event.kind == Event::Kind::Started || event.result == Result::Connected) return;
    if (event.kind == Event::Kind::Polled && event.text.empty()) return;
    if (!event.table.table.empty()) outcomes_[subject(event)] = name_of(event.result);
    failed_ = failed_ || event.kind == Event::Kind::Failed || event.result == Result::Held;
    const std::string outcome = event.kind == Event::Kind::Polled ? "counters unavailable" : name_of(event.result);
    events_.push(Json::object({{"server", event.server},
                               {"schema", event.table.schema},
                               {"table", event.table.table},
                               {"action", name_of(event.activity)},
                               {"outcome", outcome},
                               {"detail", event.text},
                               {"duration_ms", to_seconds(event.duration) * 1000}}));
    const std::string line =
        fmt::format("{}: {}: {}{}", subject(event),
                    event.kind == Event::Kind::Failed ? name_of(event.activity) + " " + outcome : outcome, event.text,
                    event.activity == Activity::Refresh && event.duration > Duration()
                        ? " (" + format_duration(event.duration) + ")"
                        : "");
    if (event.kind == Event::Kind::Failed) {
      print_notice(line);
    } else if (!json_ && event.result != Result::Fresh) {
      print_line(line);
      std::fflush(stdout);
    }
  }

  int finish() {
    show_progress("");
    std::map<std::string, int> counts;
    for (const auto& [table, outcome] : outcomes_) ++counts[outcome];
    if (json_) {
      print_json(Json::object({{"ok", !failed_}, {"events", events_}}));
    } else if (!outcomes_.empty() || !failed_) {
      print_line(fmt::format(
          "{} table{}{}{}", outcomes_.size(), outcomes_.size() == 1 ? "" : "s", counts.empty() ? "" : ": ",
          join(counts, ", ", [](const auto& count) { return fmt::format("{} {}", count.second, count.first); })));
    }
    return failed_ ? 1 : 0;
  }

  bool saw_no_table() const { return outcomes_.empty() && !failed_; }

 private:
  std::string subject(const Event& event) const {
    if (event.table.table.empty()) return event.server;
    return (name_servers_ ? event.server + " " : "") + event.table.text();
  }

  bool json_;
  bool name_servers_;

  bool failed_ = false;
  std::map<std::string, std::string> outcomes_;
  Json events_ = Json::array();
};

}  // namespace

int once_command(const Arguments& arguments) {
  const auto config = std::make_shared<const Config>(configure_servers(arguments));
  Store store(config->state, arguments.dry_run ? Store::Open::Scratch : Store::Open::OrCreate);
  store.verify();
  PassPrinter printer(arguments, config->servers.size() > 1);
  const Stop& stop = stop_on_signal();
  run_single_pass(config, store, stop,
                  {.force = arguments.force,
                   .dry_run = arguments.dry_run,
                   .tables = arguments.tables,
                   .report = [&](const Event& event) { printer.note(event); }});
  if (stop.requested()) throw Error("stopped");
  if (!arguments.tables.empty() && printer.saw_no_table()) throw UsageError("--table matches no table");
  return printer.finish();
}

}  // namespace histkeeper
