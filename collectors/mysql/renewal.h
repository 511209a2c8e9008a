#pragma once

#include "collectors/renewal.h"

namespace histkeeper {

// Renews the histograms, and then makes up for what that does to InnoDB's row count.
void renew_on_mysql(RenewalJob& job);

}  // namespace histkeeper
