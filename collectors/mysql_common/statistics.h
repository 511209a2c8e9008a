#pragma once

#include "collectors/catalog.h"
#include "collectors/mysql_common/session.h"
#include "collectors/statistics.h"

namespace histkeeper {

// What the statistics of MySQL and MariaDB share.
class CommonStatistics : public Statistics {
 public:
  CommonStatistics(Session& session, Catalog& catalog) : session_(session), catalog_(catalog) {}

  Obstacle digest_shortage() const override { return binary_log().attribution_gap(); }
  Histogram import(const Json& json, const Column& column) override;

 protected:
  // The recurrence_advice for what InnoDB counts.
  std::string advice_on_recounts(const TableName& table) const;
  MySqlConnection& connection() const { return session_.connection; }
  AdminRoutines& routines() const { return session_.routines; }
  BinaryLog& binary_log() const { return session_.binary_log; }
  Session& session() const { return session_; }
  Catalog& catalog() const { return catalog_; }
  // For values that the server cannot interpolate, so that a range is off by up to a bucket.
  static Histogram finer_histogram(const SampledColumn& sampled, const Histogram& histogram);
  // Whether what is loaded with these options reaches replicas.
  bool reaches_replicas(const LoadOptions& options) const { return options.replicate && binary_log().is_on(); }

 private:
  Session& session_;
  Catalog& catalog_;
};

}  // namespace histkeeper
