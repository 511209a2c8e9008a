// The files of `export` and `restore --from`.
#pragma once

#include "keeper/install/restore.h"

namespace histkeeper {

constexpr size_t kMaxTransferBytes = size_t{64} << 20U;

// The histogram's JSON, with one more key that carries the server's own record of it.
Json exported_histogram(const VersionBody& body);
// Wraps the objects {"column", "histogram"} of a whole table.
Json exported_table(const TableName& table, Json columns);

// Reads a table's export, a column's, or MySQL's own JSON. `column` picks one from the first and is needed for the
// others. Throws UsageError that names `file`.
std::vector<Restoration> read_transfer(const std::string& text, const std::string& file, const std::string& column,
                                       const TableInfo& table, Server& server);

}  // namespace histkeeper
