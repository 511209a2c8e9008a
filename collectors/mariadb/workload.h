#pragma once

#include "collectors/mysql_common/workload.h"

namespace histkeeper {

// MariaDB's digests leave prepared statements out. Each is counted by itself until it is closed, so this adds them up.
class MariaDbWorkload : public CommonWorkload {
 public:
  using CommonWorkload::CommonWorkload;

  std::optional<Blindness> blindness() override;
  std::vector<StatementReading> read() override;
  std::map<StatementKey, StatementText> texts(const std::vector<StatementKey>& keys) override;

 private:
  Strings tables_read() const override;

  struct Prepared {
    StatementText text;
    Usage totals;
  };

  std::map<std::string, Usage> instances_;
  std::map<StatementKey, Prepared> prepared_;
};

}  // namespace histkeeper
