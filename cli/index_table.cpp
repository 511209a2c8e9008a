#include "cli/index_table.h"

#include "cli/terminal.h"
#include "keeper/indexes/findings.h"

namespace histkeeper {

void print_indexes(const std::vector<IndexState>& indexes) {
  const std::vector<PrefixReport> reports = prefix_reports(indexes);
  if (reports.empty()) return;
  TextTable table({"ROWS PER KEY", "#OPTIMIZER", "#TRUE", "BOUNDS", "#ERROR", "VERDICT"});
  for (const PrefixReport& report : reports) {
    Strings line = report.figure_texts();
    line.insert(line.begin(), report.subject());
    line.push_back(name_of(report.condition));
    table.add(line);
  }
  print_line();
  table.print();
  for (const PrefixReport& report : reports) {
    if (!report.note.empty()) print_line(report.subject() + ": " + report.note);
  }
}

Json indexes_json(const std::vector<IndexState>& indexes) {
  return Json::array_of(prefix_reports(indexes), [](const PrefixReport& report) { return report.json(); });
}

}  // namespace histkeeper
