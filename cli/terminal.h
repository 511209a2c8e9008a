// Output for people. Whatever passes through here is made printable, so no value can drive the terminal.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/json.h"
#include "base/text.h"

namespace histkeeper {

struct TerminalSize {
  size_t columns = 0;
  size_t lines = 0;
};
// From COLUMNS and LINES, or the terminal on standard output; nothing in a pipe.
std::optional<TerminalSize> terminal_size();

void print_line(std::string_view text = "");
// Under a heading that is an SQL comment, so that all from there on can be piped to a client. Nothing for no SQL.
void print_admin_sql(const std::string& server, const std::string& sql);
void print_json(const Json& json);
// On standard error.
void print_notice(std::string_view text);
// Replaces the last such line, if standard error is a terminal. An empty text clears it.
void show_progress(const std::string& text);

// Cuts text to so many terminal cells, marking the cut.
std::string fit_text(const std::string& text, size_t cells);
// `share` of `cells`, in eighths of a cell.
std::string bar_text(double share, size_t cells);

// Aligned columns. A heading that starts with # marks numbers. On a terminal, the last column wraps.
class TextTable {
 public:
  explicit TextTable(Strings headings) : rows_{std::move(headings)} {}

  void add(Strings cells) { rows_.push_back(std::move(cells)); }
  // The width of all columns but the last, with their gaps.
  size_t leading_width() const;
  // With a width, the last column wraps.
  Strings lines(std::optional<size_t> width = std::nullopt) const;
  void print() const;

 private:
  std::vector<size_t> widths() const;

  std::vector<Strings> rows_;
};

}  // namespace histkeeper
