#include <fmt/format.h>
#include <unistd.h>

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
                      ? fmt::format("{} {} ({} more)", event.action, subject(event), event.remaining)
                      : "");
    if (event.kind == Event::Kind::Started || event.outcome == "connected") return;
    if (event.kind == Event::Kind::Polled && event.text.empty()) return;
    if (!event.table.table.empty()) outcomes_[subject(event)] = event.outcome;
    failed_ = failed_ || event.kind == Event::Kind::Failed || event.outcome == "held";
    const std::string outcome = event.kind == Event::Kind::Polled ? "counters unavailable" : event.outcome;
    events_.push(Json::object({{"server", event.server},
                               {"schema", event.table.schema},
                               {"table", event.table.table},
                               {"action", event.action},
                               {"outcome", outcome},
                               {"detail", event.text},
                               {"duration_ms", to_seconds(event.duration) * 1000}}));
    const std::string line = fmt::format(
        "{}: {}: {}{}", subject(event), event.kind == Event::Kind::Failed ? event.action + " " + outcome : outcome,
        event.text,
        event.action == "refresh" && event.duration > Duration() ? " (" + format_duration(event.duration) + ")" : "");
    if (event.kind == Event::Kind::Failed) {
      std::fputs((printable(line) + "\n").c_str(), stderr);
    } else if (!json_ && outcome != "fresh") {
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

  void show_progress(const std::string& text) const {
    if (on_terminal_)
      std::fputs(("\r\x1b[K" + fit_text(text, terminal_size().value_or(TerminalSize{80}).columns - 1)).c_str(), stderr);
  }

  bool json_;
  bool name_servers_;
  bool on_terminal_ = isatty(STDERR_FILENO) != 0;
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
