#include "cli/context.h"
#include "daemon/service.h"

namespace histkeeper {

int run_command(const Arguments& arguments) {
  run_service([&] { return configure_servers(arguments); }, arguments.tables);
  return 0;
}

}  // namespace histkeeper
