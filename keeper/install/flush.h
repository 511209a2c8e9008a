// Makes the optimizer reread a table's statistics, and finds out beforehand whether a rollback could do so.
#pragma once

#include "keeper/record/table_record.h"

namespace histkeeper {

// Throws a Busy error if the guard could not take back what is installed in the table now.
void require_way_back(const JobContext& context, const TableName& table);

// Makes the optimizer reread loaded histograms, if it must. Throws a Busy error when other clients are in the way.
void flush_table(const JobContext& context, TableState& table);

}  // namespace histkeeper
