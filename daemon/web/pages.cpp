#include "daemon/web/pages.h"

#include <algorithm>

#include "daemon/web/charts.h"
#include "daemon/web/layout.h"
#include "daemon/web/statement_pages.h"
#include "keeper/indexes/findings.h"
#include "keeper/plan/custody_text.h"
#include "report/status.h"

namespace histkeeper {
namespace {

constexpr size_t kTablesListed = 200;
constexpr size_t kAlertsListed = 20;

std::string table_query(const TableState& table) {
  return fmt::format("?server={}&schema={}&table={}", percent_encode(table.server), percent_encode(table.name.schema),
                     percent_encode(table.name.table));
}
Html table_link(const TableState& table) {
  return html(R"(<a href="table{}">{}</a>)", table_query(table), table.name.text());
}

class Pages {
 public:
  Pages(Store& store, const Config& config, const StatementPages& statements, Instant now)
      : store_(store), config_(config), statements_(statements), now_(now) {}

  HttpResponse fleet(const std::string& filter, const std::string& order) const {
    const std::vector<ServerReport> servers = read_fleet(store_, config_);
    std::vector<const TableState*> tables = stalest_first(servers);
    const std::vector<Alert> alerts = store_.firing_alerts();
    const auto count = [&](auto test) {
      return format_count(static_cast<double>(std::count_if(tables.begin(), tables.end(), test)));
    };
    Html body = html(R"(<div class="tiles">{}{}{}{}{}</div>)", tile("Servers", std::to_string(servers.size())),
                     tile("Tables", count([](auto*) { return true; })),
                     tile("Stale", count([](auto* table) { return table->is_stale(); })),
                     tile("Failing", count([](auto* table) { return table->failure.count > 0; })),
                     tile("Alerts", std::to_string(alerts.size())));
    Html rows;
    for (size_t i = 0; i < std::min(alerts.size(), kAlertsListed); ++i) {
      rows += html(R"(<tr><td>{}</td><td class="text">{} {}</td><td>{}</td><td class="text">{}</td></tr>)",
                   replace_all(name_of(alerts[i].kind), "_", " "), alerts[i].server,
                   alerts[i].table.table.empty() ? "" : alerts[i].table.text(), time_ago(alerts[i].fired_at, now_),
                   alerts[i].message);
    }
    if (!alerts.empty()) body += listing("Alerts", {"Kind", "Subject", "Fired", "Message"}, rows);
    for (const ServerReport& server : servers) body += statements_.impact_section(server.state.name, nullptr);
    body += table_section(std::move(tables), filter, order);
    body += listing("Servers", {"Server", "Engine", "Role", "#Tables", "", "Notes"}, server_rows(servers));
    return page("Fleet", {}, body);
  }

  HttpResponse table(const TableState& table) const {
    const Policy policy = config_.policy_for(table.server, table.name);
    const std::vector<Refresh> refreshes = store_.refreshes(table.id);
    Html body = html(R"(<div class="tiles">{}{}{}{}{}</div>)", tile("Rows", format_count(table.rows)),
                     tile("Changed", changed_text(table, "unknown")),
                     tile("Refreshed", time_ago(table.upkeep.last_refresh, now_)),
                     tile("Checked", time_ago(table.upkeep.last_check, now_)), tile("Next", next_step(table, now_)));
    body += html(R"(<section>{} &nbsp;{} <span class="quiet">{}</span></section>)", badge(table_condition(table)),
                 redact(table.plan.reason, policy), redact(table.failure.error, policy));
    body += html("<section><h2>Changed rows at each refresh</h2>{}</section>", timeline_chart(refreshes, now_));
    body += statements_.impact_section(table.server, &table.name);
    Html rows;
    for (const ColumnState& column : store_.columns(table.id)) {
      const bool hidden = policy.hides(column.name);
      const auto version = store_.version(table.id, column.name, column.version);
      const Html name = version && !hidden ? html(R"(<a href="column{}&amp;column={}">{}</a>)", table_query(table),
                                                  percent_encode(column.name), column.name)
                                           : html("{}", column.name);
      rows += html(
          R"(<tr><td class="text">{}</td><td class="number">{}</td><td>{}</td><td>{}</td><td class="text quiet">{} {}</td></tr>)",
          name, version ? std::to_string(version->version) : "", version ? name_of(version->origin) : "",
          version ? time_ago(version->created_at, now_) : "", column.custody.is_pinned() ? badge("pinned") : Html{},
          hidden ? (policy.is_private(column.name) ? "private" : "excluded")
                 : column.skipped.value_or("") + column.error + care_text(column));
    }
    body += listing("Columns", {"Column", "#Version", "Method", "Made", "Notes"}, rows);
    body += index_section(table);
    rows = {};
    for (const Refresh& refresh : refreshes) {
      rows += html(
          R"(<tr><td>{}</td><td>{}</td><td>{}</td><td class="number">{}</td><td class="text">{}<br><span class="quiet">{}</span></td></tr>)",
          time_ago(refresh.started_at, now_), badge(name_of(refresh.outcome)), name_of(refresh.origin),
          format_duration(refresh.duration), redact(refresh.reason, policy), redact(refresh.detail, policy));
    }
    body += listing("Refreshes", {"When", "Outcome", "Method", "#Took", "Why"}, rows);
    return page(table.name.text(), html("<span>/</span>{}", table.server), body);
  }

  HttpResponse column(const TableState& table, const std::string& name) const {
    const Policy policy = config_.policy_for(table.server, table.name);
    const auto definition = store_.definition(table.id);
    const Column* column = definition ? definition->find(name) : nullptr;
    std::vector<Version> versions = store_.versions(table.id);
    std::erase_if(versions, [&](const Version& version) {
      return column == nullptr || version.column != name || version.signature != column->signature();
    });
    if (column == nullptr || versions.empty() || policy.hides(name)) return not_found();
    // After a rollback, the version that the optimizer has is not the newest.
    for (const ColumnState& state : store_.columns(table.id)) {
      if (state.name == name)
        std::ranges::stable_partition(versions,
                                      [&](const Version& version) { return version.version == state.version; });
    }

    const Histogram current = stored_histogram(store_, table.id, name, versions[0].version);
    std::optional<Histogram> previous;
    Html legend = html(R"(<i class="after"></i>version {})", versions[0].version);
    if (versions.size() > 1) {
      previous = stored_histogram(store_, table.id, name, versions[1].version);
      legend += html(R"(<i class="before"></i>version {})", versions[1].version);
    }
    Html body =
        html(R"(<div class="tiles">{}{}{}{}{}</div>)", tile("Type", kDataTypeNames(current.data_type)),
             tile(fmt::format("Buckets, {}", current.kind_name()), std::to_string(current.buckets.size())),
             tile("Distinct values", format_count(current.distinct_values())),
             tile("NULL", format_percent(current.null_share)), tile("Sampled", format_percent(current.sampling_rate)));
    body += html(R"(<section><div class="legend">{}</div><h2>Share of rows</h2>{}</section>)", legend,
                 histogram_chart(current, previous, *column));
    Html rows;
    for (const Version& version : versions) {
      rows += html(R"(<tr><td>{}</td><td>{}</td><td>{}</td><td class="number">{}</td><td class="text">{}</td></tr>)",
                   version.version, time_ago(version.created_at, now_), name_of(version.origin),
                   format_count(version.table_rows), redact(version.reason, policy));
    }
    body += listing("Versions", {"Version", "Made", "Method", "#Rows", "Why"}, rows);
    return page(name, html("<span>/</span>{}<span>/</span>{}", table.server, table_link(table)), body);
  }

 private:
  // `filter` is a part of a table's name, of its server's, or of its condition.
  Html table_section(std::vector<const TableState*> tables, const std::string& filter, const std::string& order) const {
    const std::string wanted = lower(trim(filter));
    std::erase_if(tables, [&](const TableState* table) {
      return lower(table->name.text() + " " + table->server + " " + table_condition(*table)).find(wanted) ==
             std::string::npos;
    });
    const auto sort_by = [&](auto key) { std::ranges::stable_sort(tables, std::less(), key); };
    if (order == "Table") sort_by([](const TableState* table) { return table->name; });
    if (order == "Server") sort_by([](const TableState* table) { return table->server; });
    if (order == "Condition") sort_by([](const TableState* table) { return table_condition(*table); });
    if (order == "Rows") sort_by([](const TableState* table) { return -table->rows; });
    if (order == "Changed") sort_by([](const TableState* table) { return -table->changes.since_refresh; });
    if (order == "Refreshed") sort_by([](const TableState* table) { return table->upkeep.last_refresh; });
    Html head;
    for (const std::string heading : {"Table", "Server", "Condition", "Staleness", "Rows", "Changed", "Refreshed"}) {
      head += html(R"(<th class="{}"><a href="?filter={}&amp;sort={}">{}</a>{}</th>)",
                   heading == "Rows" || heading == "Changed" ? "number" : "", percent_encode(filter), heading, heading,
                   heading == (order.empty() ? "Staleness" : order) ? " \u25BE" : "");
    }
    const size_t matching = tables.size();
    tables.resize(std::min(matching, kTablesListed));
    return html(
        R"(<section><form><input type="search" name="filter" value="{}" placeholder="Table, server or condition" aria-label="Filter"><input type="hidden" name="sort" value="{}"></form><h2>{}</h2><table><tr>{}<th>Next</th></tr>{}</table></section>)",
        filter, order,
        matching > tables.size()
            ? fmt::format("The first {} of {} tables", tables.size(), format_count(static_cast<double>(matching)))
            : "Tables",
        head, table_rows(tables));
  }

  Html index_section(const TableState& table) const {
    Html rows;
    for (const PrefixReport& report : prefix_reports(store_.indexes(table.id))) {
      const Strings figures = report.figure_texts();
      rows += html(
          R"(<tr><td class="text">{}</td><td class="number">{}</td><td class="number">{}</td><td>{}</td><td class="number">{}</td><td>{}</td><td class="text quiet">{}</td></tr>)",
          report.subject(), figures[0], figures[1], figures[2], figures[3], badge(name_of(report.condition)),
          report.note);
    }
    if (rows.markup.empty()) return {};
    return listing("Rows per key", {"Index", "#Optimizer", "#True", "Bounds", "#Error", "Verdict", "Notes"}, rows);
  }

  Html table_rows(const std::vector<const TableState*>& tables) const {
    Html rows;
    for (const TableState* table : tables) {
      rows += html(
          R"(<tr><td class="text">{0}</td><td>{1}</td><td>{2}</td><td><span class="meter {3}"><i style="width:{4:.0f}%"></i></span></td>)"
          R"(<td class="number">{5}</td><td class="number">{6}</td><td>{7}</td><td class="text">{8}<br><span class="quiet">{9}</span></td></tr>)",
          table_link(*table), table->server, badge(table_condition(*table)), table_condition(*table),
          std::min(table->plan.staleness, 1.0) * 100, format_count(table->rows), changed_text(*table, "unknown"),
          time_ago(table->upkeep.last_refresh, now_), next_step(*table, now_),
          redact(table->plan.reason, config_.policy_for(table->server, table->name)));
    }
    return rows;
  }

  static Html server_rows(const std::vector<ServerReport>& servers) {
    Html rows;
    for (const auto& [state, tables] : servers) {
      rows += html(
          R"(<tr><td>{}</td><td>{} {}</td><td>{}</td><td class="number">{}</td><td>{}</td><td class="text quiet">{}</td></tr>)",
          state.name, state.engine, state.version, badge(server_condition(state)), tables.size(),
          statements_link(state.name), join(server_notes(state), "; "));
    }
    return rows;
  }

  Store& store_;
  const Config& config_;
  const StatementPages& statements_;
  Instant now_;
};

// A page on another site can point its own name at this address (DNS rebinding), but cannot send another Host.
bool is_known_host(const std::string& header, const ListenConfig& listen) {
  try {
    const std::string host = lower(parse_host_port(header).host);
    return host == "localhost" || is_ip_address(host) ||
           std::any_of(listen.hosts.begin(), listen.hosts.end(),
                       [&](const std::string& name) { return lower(name) == host; });
  } catch (const Error&) {
    return false;
  }
}

bool has_password(const std::string& authorization, const std::string& password) {
  std::string login;
  try {
    if (lower(authorization.substr(0, 6)) == "basic ") login = from_base64(authorization.substr(6));
  } catch (const Error&) {
    return false;
  }
  const size_t colon = login.find(':');
  if (colon == std::string::npos || password.empty()) return false;
  // Takes the same time wherever the first difference is.
  const std::string given = login.substr(colon + 1);
  size_t difference = given.size() ^ password.size();
  for (size_t i = 0; i < given.size(); ++i)
    difference |= static_cast<unsigned char>(given[i] ^ password[i % password.size()]);
  return difference == 0;
}

}  // namespace

HttpResponse serve_page(const HttpRequest& request, Store& store, const Config& config, const ListenConfig& listen,
                        Instant now) {
  if (!listen.status_page) return {404, "the status page is off; there are /metrics and /healthz\n"};
  if (!is_known_host(request.host, listen)) return {403, "unknown Host; add the name to listen_hosts\n"};
  if (!listen.password_file.empty() && !has_password(request.authorization, read_secret(listen.password_file)))
    return {401, "a password is needed\n"};
  const StatementPages statements(store, listen.statement_texts || !listen.password_file.empty(), now);
  const Pages pages(store, config, statements, now);
  auto query = request.query;
  // A form sends a space as a plus sign.
  if (request.path == "/") return pages.fleet(replace_all(query["filter"], "+", " "), query["sort"]);
  if (config.find_server(query["server"]) == nullptr) return not_found();
  if (request.path == "/statements") return statements.list(query["server"]);
  if (request.path == "/statement") return statements.statement(query["server"], {query["id"], query["schema"]});
  const auto table = store.table(query["server"], {query["schema"], query["table"]});
  if (!table || table->gone_since != kNever) return not_found();
  if (request.path == "/table") return pages.table(*table);
  return request.path == "/column" ? pages.column(*table, query["column"]) : not_found();
}

}  // namespace histkeeper
