#include "keeper/plan/cause.h"

namespace histkeeper {

Remark describe(const Cause& cause) {
  switch (cause.kind) {
    case CauseKind::Forced:
      return "forced";
    case CauseKind::Replaced:
      return "the table was truncated, rebuilt or refilled, or its partitions changed";
    case CauseKind::Missing:
    case CauseKind::NeverBuilt:
      return cause.detail.empty() ? "it has no histograms" : "no histogram for " + cause.detail;
    case CauseKind::WasEmpty:
      return "it was empty at the last refresh";
    case CauseKind::PolicyChanged:
      return "its policy changed";
    case CauseKind::UnknownAge:
      return "its histograms are of unknown age";
    case CauseKind::Interrupted:
      return "the last refresh was interrupted";
    case CauseKind::ColumnsFailed:
      return "the last refresh failed for some columns";
    case CauseKind::Unpinned:
      return "a column was unpinned";
    case CauseKind::Retried:
      return "a column that the guard held back gets another try";
    case CauseKind::Underived:
      return cause.detail.empty() ? "an expression index or a statistics object may have no statistics" : cause.detail;
    case CauseKind::Overwritten:
      return "the server's own ANALYZE has replaced a count of distinct values by a very different one";
    case CauseKind::Uninstalled:
      return "histkeeper was uninstalled";
    default:
      return cause.detail;
  }
}

}  // namespace histkeeper
