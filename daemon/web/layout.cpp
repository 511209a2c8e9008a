#include "daemon/web/layout.h"

#include "daemon/web/style.h"

namespace histkeeper {

Html badge(const std::string& word) { return html(R"(<span class="badge {0}">{0}</span>)", word); }
Html tile(const std::string& label, const std::string& value) {
  return html(R"(<div class="tile">{}<b>{}</b></div>)", label, value);
}

Html listing(const std::string& title, const Strings& headings, const Html& rows) {
  Html head;
  for (const std::string& heading : headings)
    head += heading.starts_with('#') ? html(R"(<th class="number">{}</th>)", heading.substr(1))
                                     : html("<th>{}</th>", heading);
  return html("<section><h2>{}</h2><table><tr>{}</tr>{}</table></section>", title, head, rows);
}

HttpResponse page(const std::string& title, const Html& trail, const Html& body, unsigned status) {
  return {
      status,
      html(
          R"(<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">)"
          R"(<title>{0} - histkeeper</title><style>{1}</style><header><nav><a href="./">histkeeper</a>{2}</nav></header><main><h1>{0}</h1>{3}</main></html>)",
          title, Html{std::string(kPageStyle)}, trail, body)
          .markup,
      "text/html; charset=utf-8"};
}

HttpResponse not_found() {
  return page("Not found", {}, html("<p>There is no such page, table, column or statement.</p>"), 404);
}

}  // namespace histkeeper
