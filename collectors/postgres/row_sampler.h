#pragma once

#include "collectors/postgres/connection.h"
#include "collectors/sampler.h"

namespace histkeeper {

// A value this long stands for any that is too wide to fetch.
constexpr size_t kCutValue = 256;
// The server takes its seeds as doubles.
constexpr uint64_t kSeeds = uint64_t{1} << 31U;

// The query has to give the table the alias t.
std::string select_list(const Connection& connection, const Columns& columns);
void pack_field(std::string& packed, const Column& column, std::optional<std::string_view> field);

// Draws single rows from as many pages as the server's own ANALYZE would, and says where they lie. Under a key of one
// integer or time they come in its order, between its first and last row, so that the sample can be extended.
SampleBuffer sample_rows(PostgresConnection& connection, const TableInfo& table, const Columns& columns,
                         const SampleRequest& request);

}  // namespace histkeeper
