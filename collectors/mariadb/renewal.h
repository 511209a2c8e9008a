#pragma once

#include "collectors/renewal.h"

namespace histkeeper {

// Renews the histograms, InnoDB's statistics if they date from a table of another size, and a stored row count.
void renew_on_mariadb(RenewalJob& job);

}  // namespace histkeeper
