#include "config/first_config.h"

#include <fmt/format.h>

#include "base/json.h"

namespace histkeeper {
namespace {

// JSON's strings are YAML's too.
std::string yaml_text(const std::string& text) { return Json(text).dump(); }

std::string heading(const std::string& body, const std::string& url) {
  return fmt::format("# From `histkeeper init` ({}). The manual's configuration.md has every key.\n",
                     digest(url + body));
}

}  // namespace

std::string FirstConfig::text() const {
  std::string body = "\n";
  if (!state.empty()) body += fmt::format("state: {}\n", yaml_text(state));
  body += fmt::format("{}listen: 127.0.0.1:9487    # /metrics, /healthz and the status page\n\nservers:\n",
                      listens ? "" : "#");
  for (const Entry& server : servers) {
    const char* margin = server.obstacle ? "  #" : "  ";
    if (server.obstacle)
      body += fmt::format("  # Correct the URL, and then list this replica: {}\n", printable(*server.obstacle));
    body += fmt::format("{0}{1}:\n{0}  url: {2}\n", margin, yaml_text(server.name), yaml_text(server.url));
    if (!password_key.empty()) body += fmt::format("{}  {}: {}\n", margin, password_key, yaml_text(password_place));
    if (!tables.empty()) body += fmt::format("{}  tables: [{}]\n", margin, join(tables, ", ", yaml_text));
  }
  body += R"(
defaults:
  refresh: false    # watch only: the optimizer is not touched
)";
  if (follows_workload)
    body += "  columns: used     # keep histograms only for the columns that statements filter, join or group on\n";
  body += R"(
# Next, let it refresh one schema. In the end, remove this and `refresh: false`. Run `histkeeper check` after each step.
#policies:
#  - {match: {table: "SCHEMA.*"}, refresh: true}
)";
  return heading(body, servers.front().url) + body;
}

bool is_unedited_first_config(const std::string& text, const std::string& url) {
  const std::string body = text.substr(text.find('\n') + 1);
  return text == heading(body, url) + body;
}

}  // namespace histkeeper
