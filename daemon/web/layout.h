// What the pages are made of.
#pragma once

#include "daemon/web/html.h"
#include "daemon/web/http.h"

namespace histkeeper {

Html badge(const std::string& word);
Html tile(const std::string& label, const std::string& value);
// A heading that starts with # is for numbers.
Html listing(const std::string& title, const Strings& headings, const Html& rows);

HttpResponse page(const std::string& title, const Html& trail, const Html& body, unsigned status = 200);
HttpResponse not_found();

}  // namespace histkeeper
