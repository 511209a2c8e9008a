#pragma once

#include "daemon/refresh/table_record.h"

namespace histkeeper {

// Samples the wanted columns through the key, or else by a scan if the policy allows one. Throws NotSampleable.
SampleBuffer draw_full_sample(Ledger& ledger, const SampleRequest& request);

}  // namespace histkeeper
