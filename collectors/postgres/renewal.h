#pragma once

#include "collectors/renewal.h"

namespace histkeeper {

// Loads what a sample can give, and runs ANALYZE for no more than is outdated. What no sample can verify is left to
// autovacuum, unless that has missed its turn.
void renew_on_postgres(RenewalJob& job);

}  // namespace histkeeper
