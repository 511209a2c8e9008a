#pragma once

#include "stats/histogram.h"

namespace histkeeper {

// MariaDB interpolates a date or a time as the number YYYYMMDDhhmmss, and MySQL a date as YYYYMMDD. So a day's hours
// fill a quarter of the way to the next day, and a month's days a third of the way to the next month.
struct CalendarCuts {
  double most_units = 0;  // shared out among the buckets by their rows
  // Where a bucket runs up to the next one's start, the last tick before each jump needs a bucket of its own.
  bool before_jumps = false;
};

// Cuts each bucket at those jumps, for the finest unit that its share allows. Other types pass unchanged.
Histogram cut_at_calendar_units(const Histogram& histogram, const ValueType& type, const CalendarCuts& cuts);

}  // namespace histkeeper
