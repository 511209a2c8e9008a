#include "collectors/mysql_common/sampler.h"

#include <fmt/format.h>

#include "collectors/mysql_common/definitions.h"
#include "collectors/mysql_common/key_sampler.h"

namespace histkeeper {
namespace {

void require_known_engine(const TableInfo& table) {
  if (!contains({"InnoDB", "MyISAM", "Aria", "MEMORY", "ROCKSDB"}, table.kind))
    throw NotSampleable("its storage engine is " + table.kind);
}

}  // namespace

SampleBuffer CommonSampler::sample(const TableInfo& table, const Columns& columns, const SampleRequest& request) {
  require_known_engine(table);
  return sample_by_key(connection_, table, columns, request);
}

SampleBuffer CommonSampler::scan(const TableInfo& table, const Columns& columns, const SampleRequest& request) {
  require_known_engine(table);
  return sample_by_scan(connection_, table, columns, request);
}

Strings CommonSampler::extremes(const TableInfo& table, const Column& column) {
  if (!table.leads_an_index(column.name)) return {};
  Strings values;
  for (const char* direction : {"ASC", "DESC"}) {
    for (const Row& row :
         connection_.query(fmt::format("SELECT {0} FROM {1} WHERE {2} IS NOT NULL ORDER BY {1}.{2} {3} LIMIT 1",
                                       select_expression(connection_, column), connection_.qualified(table.name),
                                       connection_.identifier(column.name), direction))) {
      values.push_back(canonical_field(column, row.text(0)));
    }
  }
  return values;
}

}  // namespace histkeeper
