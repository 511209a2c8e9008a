#pragma once

#include "collectors/mysql_common/connection.h"
#include "collectors/sampler.h"

namespace histkeeper {

// Samples a MySQL or MariaDB table through its key, all columns at once. A small table is read whole, a dense
// integer key is probed directly, and any other key through a KeyMap. Throws NotSampleable.
SampleBuffer sample_by_key(MySqlConnection& connection, const TableInfo& table, const Columns& columns,
                           const SampleRequest& request);

// Takes each row with the same chance, so that about `request.rows` come out. Throws StaleRowCount.
SampleBuffer sample_by_scan(MySqlConnection& connection, const TableInfo& table, const Columns& columns,
                            const SampleRequest& request);

}  // namespace histkeeper
