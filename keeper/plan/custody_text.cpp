#include "keeper/plan/custody_text.h"

#include <fmt/format.h>

namespace histkeeper {

std::string describe_cause(StatisticKind kind, const Custody& custody) {
  using Kind = CareCause::Kind;
  const CareCause& cause = custody.cause;
  if (!cause.sentence.empty()) return cause.sentence;
  const char* change = kind == StatisticKind::Histogram ? "new histogram" : "true figure";
  const std::string next_try =
      fmt::format("it is tried again when its data has moved, from {} on", format_rfc3339(custody.hold.until));
  switch (cause.kind) {
    case Kind::WorseThanInstalled:
    case Kind::WorseThanNone:
      return fmt::format("a new histogram would be {:.1f}x off, and {} is {:.1f}x off", cause.error,
                         cause.kind == Kind::WorseThanNone ? "the optimizer without any" : "the installed one",
                         cause.rival_error);
    case Kind::Misread:
      return fmt::format("rolled back, as the optimizer's estimates from the new histogram were {:.0f}x off",
                         cause.error);
    case Kind::TrialPrefersNone:
      return "a trial found it better off without a histogram";
    case Kind::AutoUpdate:
      return "its AUTO UPDATE histogram stays, because this server could not load it back";
    case Kind::NotLoadable:
      return cause.subject +
             " cannot load a histogram of this column. The server's own ANALYZE will make one as soon as a statement "
             "is seen to use the column";
    case Kind::Testing:
      return fmt::format("the guard is testing whether its {} slows down statement {}", change, cause.subject);
    case Kind::SlowedStatement:
      return fmt::format("its {} slowed down statement {}; {}", change, cause.subject, next_try);
    case Kind::SlowedTrialQuery:
      return fmt::format("a trial found that its {} slows down {}; {}",
                         kind == StatisticKind::Histogram ? "histogram" : change, cause.subject, next_try);
    case Kind::Overwritten:
      return "the server overwrites its correction too often, and plans would flap";
    case Kind::Crash:
      return fmt::format(
          "barred, because the server restarted while its histogram was being changed at {}. `histkeeper unpin {}` "
          "lifts the bar",
          format_rfc3339(cause.at), cause.subject);
    default:
      return custody.is_pinned() && kind != StatisticKind::Histogram ? "it is pinned" : "";
  }
}

std::string care_text(const ColumnState& column) {
  return (column.custody.care == Care::HeldBack ? "held back, as " : "") +
         describe_cause(StatisticKind::Histogram, column.custody);
}

}  // namespace histkeeper
