#include "cli/terminal.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <clocale>
#include <cmath>
#include <cstdio>
#include <cwchar>

#include "base/file.h"

namespace histkeeper {
namespace {

constexpr size_t kColumnGap = 2;
constexpr size_t kNarrowestWrap = 24;

// East Asian characters and emoji take two cells.
size_t cell_width(const std::string& text) {
  static const locale_t kUtf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  if (kUtf8 == nullptr) return count_characters(text);
  const locale_t before = uselocale(kUtf8);
  std::wstring wide(text.size(), L'\0');
  const size_t length = std::mbstowcs(wide.data(), text.c_str(), wide.size());
  const int width = length > wide.size() ? -1 : wcswidth(wide.data(), length);
  uselocale(before);
  return width < 0 ? count_characters(text) : static_cast<size_t>(width);
}

Strings wrap_words(const std::string& text, size_t cells) {
  Strings lines(1);
  for (const std::string& word : split(text, ' ')) {
    if (!lines.back().empty() && cell_width(lines.back() + word) >= cells) lines.emplace_back();
    lines.back() += (lines.back().empty() ? "" : " ") + word;
  }
  return lines;
}

}  // namespace

std::optional<TerminalSize> terminal_size() {
  winsize window{};
  ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
  const auto setting = [](const char* name, size_t fallback) {
    return parse_number<size_t>(environment(name).value_or("")).value_or(fallback);
  };
  const TerminalSize size{setting("COLUMNS", window.ws_col), setting("LINES", window.ws_row)};
  if (size.columns == 0) return std::nullopt;
  return size;
}

void print_line(std::string_view text) { std::puts(printable(text).c_str()); }

void print_admin_sql(const std::string& server, const std::string& sql) {
  if (sql.empty()) return;
  print_line();
  print_line("-- Run this on " + server + " as an administrator:");
  for (const std::string& line : split(sql, '\n')) print_line(line);
  print_line();
}

void print_json(const Json& json) { std::puts(json.dump().c_str()); }

void print_notice(std::string_view text) {
  show_progress("");
  std::fputs((printable(text) + "\n").c_str(), stderr);
}

void show_progress(const std::string& text) {
  if (isatty(STDERR_FILENO) != 0)
    std::fputs(("\r\x1b[K" + fit_text(text, terminal_size().value_or(TerminalSize{80}).columns - 1)).c_str(), stderr);
}

std::string fit_text(const std::string& text, size_t cells) {
  std::string shown = printable(text);
  if (cell_width(shown) <= cells) return shown;
  size_t characters = cells;
  while (characters > 0 && cell_width(std::string(first_characters(shown, characters))) >= cells) --characters;
  return std::string(first_characters(shown, characters)) + "\u2026";
}

std::string bar_text(double share, size_t cells) {
  constexpr std::array kEighths{"", "\u258F", "\u258E", "\u258D", "\u258C", "\u258B", "\u258A", "\u2589"};
  const auto eighths = static_cast<size_t>(std::ceil(std::clamp(share, 0.0, 1.0) * static_cast<double>(cells) * 8));
  return join(Strings(eighths / 8, "\u2588"), "") + kEighths.at(eighths % 8);
}

std::vector<size_t> TextTable::widths() const {
  std::vector<size_t> widest(rows_[0].size());
  for (const Strings& row : rows_) {
    for (size_t i = 0; i < row.size(); ++i)
      widest[i] = std::max(widest[i],
                           cell_width(printable(row[i])) - (&row == rows_.data() && row[i].starts_with('#') ? 1 : 0));
  }
  return widest;
}

size_t TextTable::leading_width() const {
  const std::vector<size_t> widest = widths();
  size_t total = 0;
  for (size_t i = 0; i + 1 < widest.size(); ++i) total += widest[i] + kColumnGap;
  return total;
}

Strings TextTable::lines(std::optional<size_t> width) const {
  const std::vector<size_t> widest = widths();
  const size_t indent = leading_width();
  Strings lines;
  for (const Strings& row : rows_) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      const bool number = rows_[0][i].starts_with('#');
      std::string cell = printable(number && &row == rows_.data() ? row[i].substr(1) : row[i]);
      const std::string padding(widest[i] - cell_width(cell), ' ');
      if (i + 1 == row.size() && !number && width && *width >= indent + kNarrowestWrap) {
        cell = join(wrap_words(cell, *width - indent), "\n" + std::string(indent, ' '));
      }
      line.append(number ? padding + cell : cell + padding).append(kColumnGap, ' ');
    }
    lines.push_back(line.substr(0, line.find_last_not_of(' ') + 1));
  }
  return lines;
}

void TextTable::print() const {
  const auto terminal = terminal_size();
  for (const std::string& line : lines(terminal ? std::optional(terminal->columns) : std::nullopt))
    std::puts(line.c_str());
}

}  // namespace histkeeper
