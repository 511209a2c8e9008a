#pragma once

#include "collectors/server.h"
#include "keeper/publish/mirror.h"

namespace histkeeper {

// Copies every configured server's statistics from the store to the hub. One thread uses it at a time.
class Hub {
 public:
  Hub(std::shared_ptr<const Config> config, Store& store, const Stop& stop)
      : config_(std::move(config)), store_(store), stop_(stop) {}

  // Returns the error, if any; the next call catches up.
  std::string sync(Instant now, Duration counter_delay);

 private:
  void publish(Instant now, Duration counter_delay);

  std::shared_ptr<const Config> config_;
  Store& store_;
  const Stop& stop_;
  std::unique_ptr<Server> server_;
  std::map<std::string, Mirror> mirrors_;
  std::map<std::string, std::vector<TableState>> tables_;
  int64_t generation_ = -1;
};

}  // namespace histkeeper
