// Measures rows per key in up to three steps, each only where the one before leaves it open: a small sample of the
// table, lookups of its rare keys in the index, and a count of the keys.
#pragma once

#include "collectors/catalog.h"
#include "collectors/index_statistics.h"
#include "collectors/mysql_common/connection.h"
#include "collectors/sampler.h"

namespace histkeeper {

// An error that concerns one index is its obstacle. Busy errors, and those that end the connection, are thrown.
IndexMeasurements measure_indexes(MySqlConnection& connection, Catalog& catalog, Sampler& sampler,
                                  const TableInfo& table, const IndexReadings& believed, const MeasureRequest& request);

}  // namespace histkeeper
