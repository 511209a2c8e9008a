#pragma once

#include "stats/histogram.h"

namespace histkeeper {

// MariaDB interpolates a date or a time as the number YYYYMMDDhhmmss, in which a day's hours fill a quarter of the way
// to the next day, and a month's days a third of the way to the next month. This cuts buckets just before and at each
// such jump, for the finest unit that adds no more than about 2,400 buckets. Other types pass unchanged.
Histogram cut_at_calendar_units(const Histogram& histogram, const ValueType& type);

}  // namespace histkeeper
