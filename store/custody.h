// Who has given a statistic its present value, and what histkeeper may do about it. A histogram, an index's rows per
// key and a table's row count all have the same custody. It changes only through keeper/plan/custody.h. The names of
// the enumerations are part of the store's format.
#pragma once

#include "base/names.h"
#include "base/time.h"

namespace histkeeper {

enum class StatisticKind : uint8_t { Histogram, RowCount, Index };
constexpr auto names(StatisticKind /*any*/) { return EnumNames<StatisticKind, 3>{{"histogram", "row_count", "index"}}; }

// One of a table's statistics.
struct StatisticId {
  StatisticKind kind = StatisticKind::Histogram;
  std::string name;  // of the column or the index; empty for the row count

  static StatisticId histogram(std::string column) { return {StatisticKind::Histogram, std::move(column)}; }
  static StatisticId row_count() { return {StatisticKind::RowCount}; }
  // The engines list a table's row count among its indexes, under the empty name.
  static StatisticId index(std::string name) {
    return name.empty() ? row_count() : StatisticId{StatisticKind::Index, std::move(name)};
  }

  bool is_histogram() const { return kind == StatisticKind::Histogram; }
  // "a", "index k" or "the row count".
  std::string text() const;
  auto operator<=>(const StatisticId&) const = default;
};

// Who has given the statistic what it has now. For a column, that may be no histogram.
enum class Owner : uint8_t {
  Untouched,  // histkeeper has never changed it, or has handed it back for good
  Histkeeper,
  Others,  // histkeeper has changed it, but a person or the server has replaced that
};
constexpr auto names(Owner /*any*/) { return EnumNames<Owner, 3>{{"untouched", "histkeeper", "others"}}; }

// Who has made a change. The others are the server itself, jobs and people.
enum class Changer : uint8_t { Histkeeper, Others };
constexpr auto names(Changer /*any*/) { return EnumNames<Changer, 2>{{"histkeeper", "others"}}; }

// What histkeeper may do about the statistic.
enum class Care : uint8_t {
  Maintained,
  Declined,   // maintained, but the last new histogram was no better than what the column has
  Unused,     // no statement filters, joins or groups on the column
  Pinned,     // by a person or a restore
  UnderTest,  // the guard is withdrawing it and putting it back
  HeldBack,   // a new value did harm or did not last, and stays out until the data has changed
  Barred,     // the server has restarted while it was being changed
};
constexpr auto names(Care /*any*/) {
  return EnumNames<Care, 7>{{"maintained", "declined", "unused", "pinned", "under_test", "held_back", "barred"}};
}

// Why a statistic has its care. keeper/plan/custody_text.h makes the sentence.
struct CareCause {
  enum class Kind : uint8_t {
    None,
    WorseThanInstalled,
    WorseThanNone,
    Misread,  // the optimizer's estimates from the new histogram were far off
    TrialPrefersNone,
    AutoUpdate,        // the server could not load its own AUTO UPDATE histogram back
    NotLoadable,       // by the release of the server in `subject`
    Testing,           // for the statement in `subject`
    SlowedStatement,   // the one in `subject`
    SlowedTrialQuery,  // the one in `subject`
    Overwritten,       // by the storage engine, again and again
    Crash,             // `subject` is SCHEMA.TABLE.COLUMN
  };

  Kind kind = Kind::None;
  std::string subject;
  double error = 0;        // the q-error of the new histogram
  double rival_error = 0;  // that of the installed histogram, or of none
  Instant at;
  std::string sentence;  // Stores up to format 8 have this in place of the data.

  std::string serialize() const;
  static CareCause deserialize(const std::string& stored);
  bool operator==(const CareCause&) const = default;
};
constexpr auto names(CareCause::Kind /*any*/) {
  return EnumNames<CareCause::Kind, 12>{{"", "worse_than_installed", "worse_than_none", "misread", "trial_prefers_none",
                                         "auto_update", "not_loadable", "testing", "slowed_statement",
                                         "slowed_trial_query", "overwritten", "crash"}};
}

// How often others have lately overwritten what histkeeper had put in place.
struct Losses {
  int64_t count = 0;
  Instant since;

  bool operator==(const Losses&) const = default;
};

struct Custody {
  // Describes the last time that the statistic was held back.
  struct Hold {
    int64_t rollbacks = 0;  // so far
    Instant until;
    int64_t table_changes = 0;  // their total when the hold began

    bool operator==(const Hold&) const = default;
  };

  Owner owner = Owner::Untouched;
  Care care = Care::Maintained;
  CareCause cause;
  Changer changed_by = Changer::Others;  // the last time
  bool awaits_guard = false;             // it has changed, and the guard has yet to start watching its statements
  Hold hold;

  bool is_ours() const { return owner == Owner::Histkeeper; }
  bool is_untouched() const { return owner == Owner::Untouched; }
  bool is_maintained() const { return care == Care::Maintained || care == Care::Declined; }
  bool is_pinned() const { return care == Care::Pinned; }
  bool is_barred() const { return care == Care::Barred; }
  bool is_with_guard() const { return care == Care::UnderTest || care == Care::HeldBack; }
  bool operator==(const Custody&) const = default;
};

}  // namespace histkeeper
