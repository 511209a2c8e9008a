#include "daemon/web/statement_pages.h"

#include <algorithm>
#include <span>

#include "daemon/web/charts.h"
#include "daemon/web/layout.h"
#include "report/impact.h"
#include "report/status.h"

namespace histkeeper {
namespace {

constexpr size_t kImpactsListed = 12;
constexpr size_t kStatementsListed = 200;
constexpr size_t kListedCharacters = 140;
constexpr const char* kWhyNoTexts = "Texts are shown behind the page's password, or with listen_statement_texts: true.";
constexpr const char* kWhyLate = "The latest calls may be missing, as the daemon saves them only now and then.";

Strings with_impact_headings(Strings first) {
  first.insert(first.end(), {"Effect", "Change", "#Before", "#After", "Installed", "Statistics"});
  return first;
}

std::vector<ChartMark> marks_of(const StatementState& statement, const std::vector<Impact>& impacts) {
  std::vector<ChartMark> marks;
  const auto add_install = [&](Instant at, const Installs& installs) {
    if (std::ranges::count(marks, at, &ChartMark::at) == 0) marks.push_back({at, "installed", installs.text()});
  };
  for (const Impact& impact : impacts) {
    add_install(impact.installed_at, impact.installs);
    if (impact.effect == Effect::RolledBack)
      marks.push_back({impact.measured_at, "rolled_back", impact.installs.text()});
  }
  if (!statement.installs.items.empty()) add_install(statement.installed_at, statement.installs);
  return marks;
}

}  // namespace

Html statements_link(const std::string& server) {
  return html(R"(<a href="statements?server={}">Statements</a>)", percent_encode(server));
}

Html StatementPages::link_to(const StatementState& statement) const {
  return html(R"(<a href="statement?server={}&amp;id={}&amp;schema={}">{}</a>{})", percent_encode(statement.server),
              percent_encode(statement.key.digest), percent_encode(statement.key.schema), short_id(statement.key),
              shows_texts_ ? html(R"(<br><code>{}</code>)", shortened(statement.text, kListedCharacters)) : Html{});
}

Html StatementPages::impact_cells(const Impact& impact) const {
  return html(
      R"(<td>{}</td><td>{}</td><td class="number">{}</td><td class="number">{}</td><td>{}</td><td class="text">{}</td>)",
      badge(name_of(impact.effect)), change_text(impact), format_millis(impact.before.seconds_per_call()),
      format_millis(impact.after.seconds_per_call()), time_ago(impact.installed_at, now_), impact.installs.text());
}

Html StatementPages::impact_section(const std::string& server, const TableName* table) const {
  std::vector<Impact> impacts = store_.recent_changes(server);
  std::erase_if(impacts, [&](const Impact& impact) {
    return table != nullptr && std::ranges::count(impact.installs.items, *table, &Install::table) == 0;
  });
  if (impacts.empty()) return {};
  Html rows;
  for (const Impact& impact : std::span(impacts).first(std::min(impacts.size(), kImpactsListed))) {
    const auto statement = store_.statement(server, impact.statement);
    rows += html(R"(<tr><td class="text">{}</td>{}</tr>)",
                 statement ? link_to(*statement) : html("{}", short_id(impact.statement)), impact_cells(impact));
  }
  return listing(fmt::format("Statements on {}: {}", server, summarize(total_impact(impacts))),
                 with_impact_headings({"Statement"}), rows);
}

HttpResponse StatementPages::list(const std::string& server) const {
  std::vector<StatementState> statements = store_.statements(server);
  std::ranges::stable_sort(statements, std::greater(), [](const StatementState& each) { return each.totals.seconds; });
  const size_t known = statements.size();
  statements.resize(std::min(known, kStatementsListed));
  Html rows;
  for (const StatementState& statement : statements) {
    const Usage& totals = statement.totals;
    rows += html(
        R"(<tr><td class="text">{}</td><td class="number">{}</td><td class="number">{}</td><td class="number">{}</td><td class="number">{}</td><td>{}</td></tr>)",
        link_to(statement), format_millis(totals.seconds), format_count(totals.calls),
        format_count(totals.work_per_call()), format_millis(totals.seconds_per_call()),
        time_ago(statement.last_called, now_));
  }
  Html body = listing(known > statements.size() ? fmt::format("The {} costliest of {}", statements.size(),
                                                              format_count(static_cast<double>(known)))
                                                : "By the time that the server has counted",
                      {"Statement", "#Time", "#Calls", "#Work per call", "#Time per call", "Last called"}, rows);
  if (known == 0) body = html("<section>No statement on a watched table has been seen.</section>");
  body += html(R"(<p class="quiet">{} {}</p>)", kWhyLate, shows_texts_ ? "" : kWhyNoTexts);
  return page("Statements", html("<span>/</span>{}", server), body);
}

HttpResponse StatementPages::statement(const std::string& server, const StatementKey& key) const {
  const auto statement = store_.statement(server, key);
  if (!statement) return not_found();
  std::vector<Impact> impacts = store_.impacts(server);
  std::erase_if(impacts, [&](const Impact& impact) { return impact.statement != key; });
  const Usage& totals = statement->totals;
  Html body = html(R"(<div class="tiles">{}{}{}{}</div>)", tile("Calls", format_count(totals.calls)),
                   tile("Work per call", format_count(totals.work_per_call())),
                   tile("Time per call", format_millis(totals.seconds_per_call())),
                   tile("Last called", time_ago(statement->last_called, now_)));
  body += html(
      R"(<section>{}<h2>To see why it is slow, and what cures it</h2><code class="block">histkeeper diagnose --server {} --statement={}</code></section>)",
      shows_texts_ ? html(R"(<code class="block">{}{}</code>)", statement->text, statement->cut_off ? "\u2026" : "")
                   : html(R"(<p class="quiet">{}</p>)", kWhyNoTexts),
      shell_word(server), short_id(key));
  const std::vector<ChartMark> marks = marks_of(*statement, impacts);
  const Html legend =
      html(R"(<div class="legend"><i class="installed"></i>install<i class="rolled_back"></i>rollback</div>)");
  body += html(
      R"(<section>{}<h2>Work per call <span class="quiet">rows examined, or blocks on PostgreSQL</span></h2>{}</section>)",
      legend, trend_chart(statement->trend, Measure::Work, marks, now_));
  body += html("<section>{}<h2>Time per call</h2>{}</section>", legend,
               trend_chart(statement->trend, Measure::Time, marks, now_));
  Html rows;
  for (const Impact& impact : impacts) rows += html("<tr>{}</tr>", impact_cells(impact));
  if (!impacts.empty()) body += listing("After installs", with_impact_headings({}), rows);
  body += html(R"(<p class="quiet">{}</p>)", kWhyLate);
  return page("Statement " + short_id(key), html("<span>/</span>{}<span>/</span>{}", server, statements_link(server)),
              body);
}

}  // namespace histkeeper
